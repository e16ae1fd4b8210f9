#!lua flags=allow-oom
-- Every worker runs this every few seconds: take back lapsed leases, end idle jobs, clear expired ones,
-- and replace lost wake-ups.

if arg.worker then call('ZADD', WORKERS, now + arg.presence, arg.worker) end
call('ZREMRANGEBYSCORE', WORKERS, '-inf', now)

-- A pause in the patrols may be an outage of the server, in which no holder could renew. Give them time to.
local pause = now - (call('SET', 'saddled:swept', now, 'GET') or now)
if pause > arg.lease / 3 then
  local grace = now + arg.lease / 3
  for _, id in ipairs(call('ZRANGE', LEASES, '-inf', grace, 'BYSCORE')) do call('ZADD', LEASES, grace, id) end
end

local taken = {}
for _, id in ipairs(call('ZRANGE', LEASES, '-inf', now, 'BYSCORE')) do
  local job = load_job(id)
  if job then taken[#taken + 1] = take_back(job, arg.crash) else call('ZREM', LEASES, id) end
end

for _, id in ipairs(call('ZRANGE', OPEN, '-inf', now, 'BYSCORE')) do
  local job = load_job(id)
  if job then call('ZADD', OPEN, '+inf', id) else call('ZREM', OPEN, id) end
  if job and job.asking then
    local seconds = call('HGET', job.key, 'patience') / 1000
    call('HSET', job.key, 'cause', string.format('No answer came for %g s (max_idle_seconds).', seconds))
    cancel_job(job)
  end
end

for _, entry in ipairs(call('ZRANGE', EXPIRY, '-inf', now, 'BYSCORE', 'LIMIT', 0, 5000)) do
  local owner, state, id = string.match(entry, '(%S+) (%S+) (%S+)')
  call('ZREM', listing_key(owner, 'all'), id)
  call('ZREM', listing_key(owner, state), id)
  call('ZREM', EXPIRY, entry)
end

audit_due()
wake()
return {taken, queued()}
