-- The queues: one for each owner, in the order of priority and then of submission.

local WAITING, TURNS, OLD_QUEUE = 'saddled:waiting', 'saddled:turns', 'saddled:queue'
local MOST_WAKEUPS = 256

local function queue_key(owner) return 'saddled:queue:' .. owner end

local function enqueue(job)
  call('ZADD', queue_key(job.owner), 0 - job.priority, job.order .. ' ' .. job.id)
  call('SADD', WAITING, job.owner)
end

local function leave_queue(owner, entry)
  if call('ZREM', queue_key(owner), entry) == 1 and call('EXISTS', queue_key(owner)) == 0 then
    call('SREM', WAITING, owner)
    if call('EXISTS', WAITING) == 0 then call('DEL', TURNS) end
  end
end

local function dequeue(job)
  leave_queue(job.owner, job.order .. ' ' .. job.id)
  call('ZREM', OLD_QUEUE, job.id)
end

local function queued()
  local count = call('ZCARD', OLD_QUEUE)
  for _, owner in ipairs(call('SMEMBERS', WAITING)) do count = count + call('ZCARD', queue_key(owner)) end
  return count
end

-- Keep a wake-up in Celery's queue for each waiting job. A task goes on until none waits, so a few are enough.
local function wake(most)
  local missing = math.min(queued(), MOST_WAKEUPS) - call('LLEN', WAKEUPS)
  for i = 1, math.min(missing, most or MOST_WAKEUPS) do
    call('LPUSH', WAKEUPS, (string.gsub(WAKEUP, '@ID@', clock[1] .. '-' .. clock[2] .. '-' .. i)))
  end
end

local function open_jobs(owner, state) return call('ZINTERCARD', 2, OPEN, listing_key(owner, state)) end

-- Jobs with oracles mostly wait, and do not count.
local function slots_of(owner) return call('ZCARD', listing_key(owner, 'running')) - open_jobs(owner, 'running') end

-- The error to answer with if the owner cannot have so many more jobs with oracles.
local function lack_of_openings(count)
  if count > arg.most_open then return no_room('openings', count, arg.most_open) end
  local free = count > 0 and arg.most_open - open_jobs(arg.owner, 'all')
  if free and count > free then return no_room('open', count, free) end
end

-- The error to answer with if so many more of the owner's jobs cannot wait.
local function lack_of_places(count)
  -- The last job may take a place that the ones before it left free, hence the one more.
  local most = math.min(arg.most_queued, allowance(0, arg.jobs_quota, arg.shared, arg.most_queued + 1))
  if count > most then return no_room('places', count, math.floor(most)) end
  local free = arg.most_queued - queued()
  if count > free then return no_room('queue', count, free) end
  local allowed = allowance(call('ZCARD', listing_key(arg.owner, 'queued')), arg.jobs_quota, arg.shared, free + 1)
  if count > allowed then return no_room('share', count, math.floor(allowed)) end
end
