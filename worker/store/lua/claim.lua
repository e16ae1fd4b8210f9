#!lua flags=allow-oom
-- Lease a waiting job to arg.holder: the first in the queue of the owner whose turn it is.

local function lease(job)
  call('ZADD', LEASES, now + arg.lease, job.id)
  local request = (job.sweep and sweep_key(job.sweep) or job.key) .. ':request'
  local checkpoint, unchecked = unpack(call('HMGET', job.key, 'checkpoint', 'unchecked'))
  return {job.id, job.owner, job.attempts, job.sweep, call('HGET', request, 0), checkpoint, unchecked, job.answers}
end

if arg.again then -- the reply to the last call was lost
  for _, id in ipairs(call('ZRANGE', LEASES, 0, -1)) do
    local job = load_job(id)
    if job and job.holder == arg.holder then return lease(job) end
  end
end

-- The migration from format 1. It goes on for as long as an API of that format accepts jobs.
for _, id in ipairs(call('ZRANGE', OLD_QUEUE, 0, 999)) do
  local job = load_job(id)
  call('ZREM', OLD_QUEUE, id)
  if job then enqueue(job) end
end

-- The turn is that of the owner with the fewest running jobs, and among equals of the one who has waited longest.
local owners, running, served = call('SMEMBERS', WAITING), {}, {}
for _, owner in ipairs(owners) do
  running[owner] = slots_of(owner)
  served[owner] = tonumber(call('HGET', TURNS, owner) or 0)
end
table.sort(owners, function(a, b)
  if running[a] ~= running[b] then return running[a] < running[b] end
  return served[a] < served[b]
end)

local function first_job(owner)
  local place = 0
  for _ = 1, 100 do
    local entry = call('ZRANGE', queue_key(owner), place, place)[1]
    if not entry then return end
    local job = load_job(string.match(entry, ' (.+)'))
    if not job or job.state ~= 'queued' then
      leave_queue(owner, entry) -- evicted by a server that was not set to noeviction, or ended by an older release
    elseif job.format <= FORMAT then
      return job
    else
      place = place + 1 -- left to newer workers
    end
  end
end

for _, owner in ipairs(owners) do
  local job = first_job(owner)
  if job then
    call('HSET', TURNS, owner, whole(clock[1] * 1e6 + clock[2]))
    dequeue(job)
    job.attempts = job.attempts + 1
    call('HSET', job.key, 'holder', arg.holder, 'attempts', job.attempts, 'started_at', now)
    if job.attempts == 1 and (job.answers or 0) == 0 then observe('wait', now - call('HGET', job.key, 'submitted_at')) end
    set_state(job, 'running')
    if job.sweep and call('EXISTS', sweep_key(job.sweep)) == 1 then
      call('HSET', sweep_key(job.sweep), 'state', 'running')
    end
    return lease(job)
  end
end
return nil
