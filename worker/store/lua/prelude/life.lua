-- The life of a job, of the sweep that it belongs to, and of the matrices that they need.

local MOST_POINTS = 999 -- the latest report is added when the trace is read
local RESERVED_POINTS = 16 -- a trace grows beyond these only while its owner has room
local POINT_BYTES = 512

local function matrix_visible(key) return tonumber(call('HGET', key, 'expires_at') or 0) > now end

-- A matrix stays while any job needs it, and then until its expiry. Deleting it sets that to the past.
local function settle_matrix(key)
  local expires_at, needed = call('HGET', key, 'expires_at'), call('EXISTS', key .. ':users') == 1
  for _, part in ipairs({key, key .. ':data'}) do
    if needed then call('PERSIST', part) else call('PEXPIREAT', part, expires_at or 1) end
  end
  audit(key)
end

local function hold_matrices(key, id)
  call('HSET', key, 'matrices', table.concat(arg.matrices, ' '))
  for _, matrix_id in ipairs(arg.matrices) do
    local matrix = matrix_key(arg.owner, matrix_id)
    call('SADD', matrix .. ':users', id)
    call('HSET', matrix, 'expires_at', now + arg.retention)
    settle_matrix(matrix)
  end
end

local function release_matrices(key, owner, id)
  for matrix_id in string.gmatch(call('HGET', key, 'matrices') or '', '%S+') do
    local matrix = matrix_key(owner, matrix_id)
    if call('SREM', matrix .. ':users', id) == 1 then settle_matrix(matrix) end
  end
end

-- What to answer with if the jobs in arg.jobs cannot all be accepted.
local function refusal()
  if arg.once and call('EXISTS', once_key(arg.owner, arg.once)) == 1 then return {'repeated'} end
  for _, id in ipairs(arg.matrices) do
    if not matrix_visible(matrix_key(arg.owner, id)) then return {'no_matrix', id} end
  end
  if not staged_whole() then return {'incomplete'} end
  local reserved, open = 0, 0
  for _, job in ipairs(arg.jobs) do reserved, open = reserved + job.room, open + (job.oracles and 1 or 0) end
  return lack_of_openings(open) or lack_of_places(#arg.jobs) or lack_of_room(reserved)
end

-- Queue arg.jobs. The first is charged `stored` bytes.
local function create_jobs(stored, sweep)
  local order = math.max(now * 1000, (call('GET', 'saddled:order') or 0) + 1) - 1
  local common = {'format', FORMAT, 'owner', arg.owner, 'state', 'queued', 'submitted_at', now, 'attempts', 0,
    'retention', arg.retention, 'matrices', ''}
  for name, value in pairs({sweep = sweep, bytes_quota = arg.bytes_quota, shared = arg.shared and 1 or nil}) do
    common[#common + 1], common[#common + 2] = name, value
  end
  for i, job in ipairs(arg.jobs) do
    job.id, job.owner, job.order = sweep and member_id(sweep, i - 1) or arg.id, arg.owner, whole(order + i)
    local key = job_key(job.id)
    call('HSET', key, 'id', job.id, 'order', job.order, 'priority', job.priority, unpack(common))
    if job.name ~= cjson.null then call('HSET', key, 'name', job.name) end
    if not job.checked then call('HSET', key, 'unchecked', 1) end
    if job.oracles then
      call('HSET', key, 'answers', 0, 'patience', arg.patience)
      call('ZADD', OPEN, '+inf', job.id)
    end
    call('ZADD', listing_key(job.owner, 'all'), job.order, job.id)
    call('ZADD', listing_key(job.owner, 'queued'), job.order, job.id)
    enqueue(job)
    charge(key, job.owner, i == 1 and stored or 0, job.room)
  end
  call('SET', 'saddled:order', whole(order + #arg.jobs))
  call('HINCRBY', COUNTS, 'submitted', #arg.jobs)
  wake(#arg.jobs)
end

local function remember_once(key)
  if not arg.once then return end
  call('HSET', key, 'once', arg.once, 'fingerprint', arg.fingerprint)
  call('SET', once_key(arg.owner, arg.once), arg.id)
end

-- Start the retention of a job or a sweep that has ended, and tell when that ends.
local function let_expire(key, owner, parts)
  local retention, once = unpack(call('HMGET', key, 'retention', 'once'))
  local expires_at = now + retention
  call('HSET', key, 'finished_at', now, 'expires_at', expires_at)
  for _, part in ipairs(parts) do call('PEXPIREAT', key .. part, expires_at) end
  if once then call('PEXPIREAT', once_key(owner, once), expires_at) end
  return expires_at
end

local function forget(key, owner, parts)
  local once = call('HGET', key, 'once')
  if once then call('DEL', once_key(owner, once)) end
  for _, part in ipairs(parts) do call('UNLINK', key .. part) end
  discharge(key)
end

local JOB_PARTS, SWEEP_PARTS = {'', ':request', ':point', ':trace'}, {'', ':request', ':values'}

-- A sweep ends with its last job, so what its jobs share outlives them all.
local function count_in_sweep(job)
  local key = sweep_key(job.sweep)
  local total = tonumber(call('HGET', key, 'total'))
  if not total or call('HINCRBY', key, 'ended', 1) < total then return end
  local state = call('HGET', key, 'cancel') and 'cancelled' or 'finished'
  call('HSET', key, 'state', state)
  release_matrices(key, job.owner, job.sweep)
  let_expire(key, job.owner, SWEEP_PARTS)
  audit(key)
  call('PUBLISH', CHANGES, job.sweep .. ' ' .. state)
end

local function set_state(job, state)
  call('ZREM', listing_key(job.owner, job.state), job.id)
  call('ZADD', listing_key(job.owner, state), job.order, job.id)
  call('HSET', job.key, 'state', state)
  job.state = state
  call('PUBLISH', CHANGES, job.id .. ' ' .. state)
end

local function answers_field(owner) return 'answers ' .. owner end

local function close_query(job)
  call('HDEL', job.key, 'asked_at', 'asked')
  call('UNLINK', job.key .. ':query')
end

-- Let go of what only a waiting or running job needs.
local function retire(job)
  if job.state ~= 'queued' and job.state ~= 'running' then return end
  dequeue(job)
  call('ZREM', LEASES, job.id)
  call('UNLINK', job.key .. ':checkpoint')
  call('HDEL', job.key, 'checkpoint', 'checkpoint_size', 'traced')
  if job.answers then
    close_query(job)
    call('ZREM', OPEN, job.id)
    call('UNLINK', job.key .. ':answers')
    add_usage(answers_field(job.owner), -discharge(job.key .. ':answers'))
  end
  release_matrices(job.key, job.owner, job.id)
  if job.sweep then count_in_sweep(job) end
end

-- The one place where a job ends. Its reservation gives way to the `bytes` that its result really takes.
local function end_job(job, state, method, status, bytes)
  retire(job)
  set_state(job, state)
  call('ZADD', EXPIRY, let_expire(job.key, job.owner, JOB_PARTS), job.owner .. ' ' .. state .. ' ' .. job.id)
  local history = RECORD_BYTES + POINT_BYTES * math.min(call('LLEN', job.key .. ':trace'), RESERVED_POINTS)
  charge(job.key, job.owner, discharge(job.key) + history + (bytes or 0), 0)
  call('HINCRBY', COUNTS, 'ended ' .. (method or 'none') .. ' ' .. (status or state), 1)
end

-- Keep the best result so far, in the room that is reserved for the job. A disk that is running out is spared it.
local function keep_checkpoint(job)
  local room = survey()
  if not staged_whole() or (room.spare and room.spare < #ARGV[2]) then return discard_staged() end
  adopt(job.key .. ':checkpoint', 1)
  call('HSET', job.key, 'checkpoint', arg.result, 'checkpoint_size', arg.blobs[1].size)
end

-- Make the checkpoint's arrays those of the result, and tell their size.
local function promote_checkpoint(job)
  call('RENAME', job.key .. ':checkpoint', job.key .. ':point')
  return tonumber(call('HGET', job.key, 'checkpoint_size'))
end

-- For a job that no process holds. A checkpoint is the result of a solve that was cancelled at that point.
local function end_cancelled(job)
  local result = call('HGET', job.key, 'checkpoint')
  if result then call('HSET', job.key, 'result', result) end
  end_job(job, 'cancelled', nil, nil, result and #result + promote_checkpoint(job))
end

-- A job that is held is marked, and its holder ends it with the best point. Any other ends here.
local function cancel_job(job)
  if job.state == 'running' and job.holder then
    call('HSET', job.key, 'cancel', 1)
  elseif job.state == 'running' or job.state == 'queued' then
    end_cancelled(job)
  end
end

-- Its holder, if it has one, finds it gone and stops.
local function delete_job(job)
  retire(job)
  call('ZREM', listing_key(job.owner, 'all'), job.id)
  call('ZREM', listing_key(job.owner, job.state), job.id)
  call('ZREM', EXPIRY, job.owner .. ' ' .. job.state .. ' ' .. job.id)
  forget(job.key, job.owner, JOB_PARTS)
  call('PUBLISH', CHANGES, job.id .. ' deleted')
end

-- The next attempt goes on from the checkpoint. Points reach the store later than it does, so they are cut by their time.
local function rewind_trace(job)
  local key, checkpoint = job.key .. ':trace', call('HGET', job.key, 'checkpoint')
  local readable, saved = pcall(cjson.decode, checkpoint)
  if job.answers or not (checkpoint and readable) then return call('DEL', key) end -- answers are replayed from the start
  local last = call('LINDEX', key, -1)
  while last and cjson.decode(last).seconds > saved.solve_seconds do
    call('RPOP', key)
    last = call('LINDEX', key, -1)
  end
end

-- Queue a job that has run, in its old place. Unless a crash ended that run, it does not count as an attempt.
local function requeue(job, crash)
  if not crash then call('HINCRBY', job.key, 'attempts', -1) end
  call('HDEL', job.key, 'started_at', 'progress', 'traced')
  rewind_trace(job)
  call('ZREM', LEASES, job.id)
  enqueue(job)
  set_state(job, 'queued')
end

-- The crashes that may be the job's own doing. One that was waiting, or had got further than ever, is forgiven.
local function crashes(job)
  local forgiven, reached = unpack(call('HMGET', job.key, 'forgiven', 'reached'))
  if not job.answers or not (job.asking or job.answers > tonumber(reached or 0)) then
    return job.attempts - (forgiven or 0)
  end
  call('HSET', job.key, 'forgiven', job.attempts, 'reached', job.answers)
  return 0
end

-- Take a running job from its holder. With `crash` the attempt is spent; without, it is handed back.
local function take_back(job, crash)
  call('HDEL', job.key, 'holder')
  call('HINCRBY', COUNTS, crash and 'interrupted crash' or 'interrupted shutdown', 1)
  if job.cancel then
    end_cancelled(job)
  elseif crash and crashes(job) >= crash.attempts then
    call('HSET', job.key, 'error', crash.error)
    end_job(job, 'failed')
  else
    requeue(job, crash)
  end
  return {job.id, job.state}
end

-- arg.points begin at place arg.offset among those of this attempt, so a repeated call adds nothing twice.
local function record_progress(job)
  if arg.progress then call('HSET', job.key, 'progress', arg.progress) end
  local seen = math.max((call('HGET', job.key, 'traced') or 0) - arg.offset, 0)
  local fresh, trace = #arg.points - seen, job.key .. ':trace'
  if fresh <= 0 then return end
  call('HSET', job.key, 'traced', arg.offset + #arg.points)
  local length, most = call('LLEN', trace), MOST_POINTS
  local beyond = POINT_BYTES * (math.min(length + fresh, most) - math.max(length, RESERVED_POINTS))
  if beyond > 0 and lack_of_bytes(account_of(job), beyond, 0) then
    most = RESERVED_POINTS
  elseif beyond > 0 then
    surcharge(job.key, job.owner, beyond, 0)
  end
  for i = 1, math.min(fresh, most - length) do call('RPUSH', trace, arg.points[seen + i]) end
end
