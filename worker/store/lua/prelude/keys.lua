-- What every script begins with. Times are milliseconds by the server's clock, so machines need not agree on one.
--
-- saddled:job:<id>                  hash    the record: format, owner, state, times, holder, progress, result, error
-- saddled:job:<id>:request          blob    absent for a sweep's job, and for one that ended in format 1
-- saddled:job:<id>:point            blob    the result's arrays
-- saddled:job:<id>:checkpoint       blob    the arrays of the best result so far, until the job ends
-- saddled:job:<id>:trace            list    progress reports
-- saddled:job:<id>:query            blob    what the job asks of its caller's oracles, until that is answered
-- saddled:job:<id>:answers          stream  the answers by their numbers, until the job ends
-- saddled:open                      zset    jobs with oracles that have not ended, by when they will have idled too long
-- saddled:sweep:<id>                hash    the record; :request and :values are the blobs that its jobs share
-- saddled:queue:<owner>             zset    "<order> <id>" of waiting jobs, by minus the priority
-- saddled:queue                     zset    the one queue of format 1, which claims empty into the owners' queues
-- saddled:waiting                   set     owners with waiting jobs
-- saddled:turns                     hash    when each owner last had a job started, while any job waits
-- saddled:leases                    zset    running jobs, by the end of the lease
-- saddled:jobs:<owner>:<state|all>  zset    listings, by order of submission
-- saddled:expiry                    zset    "<owner> <state> <id>" of ended jobs, to clear the listings by
-- saddled:once:<owner>:<key hash>   string  the job or sweep that an Idempotency-Key made
-- saddled:matrix:<owner>:<id>       hash    the record; :data is its blob and :users the jobs and sweeps that need it
-- saddled:staging:<writer>:<n>      blob    being written; it expires unless it is adopted
-- saddled:charges                   hash    "<owner> <stored bytes> <reserved bytes>", by the key of a record
-- saddled:audits                    zset    those keys, by when to look whether they have expired
-- saddled:usage                     hash    the sums of the charges: by owner, of each owner's answers, and all reserved
-- saddled:disk                      string  the bytes that the log may grow to, while someone measures the disk
-- saddled:workers                   zset    live workers, by when they stop counting as such
-- saddled:counts                    hash    the sums behind the metrics
-- saddled:order, saddled:swept      string  the last place given in the order; the time of the last patrol

local call = redis.call
local arg = cjson.decode(ARGV[1])
local clock = call('TIME')
local now = clock[1] * 1000 + math.floor(clock[2] / 1000)

local LEASES, EXPIRY, WORKERS, COUNTS = 'saddled:leases', 'saddled:expiry', 'saddled:workers', 'saddled:counts'
local OPEN = 'saddled:open'

local function whole(number) return string.format('%.0f', number) end
local function job_key(id) return 'saddled:job:' .. id end
local function sweep_key(id) return 'saddled:sweep:' .. id end
local function listing_key(owner, state) return 'saddled:jobs:' .. owner .. ':' .. state end
local function once_key(owner, once) return 'saddled:once:' .. owner .. ':' .. once end
local function matrix_key(owner, id) return 'saddled:matrix:' .. owner .. ':' .. string.gsub(id, ':', ' ') end

-- The ids of a sweep's jobs follow from its own, as in `job_id` of sweeps.py.
local function member_id(sweep, index) return sweep .. string.format('%04x', index) end

local function load_job(id)
  local key = job_key(id)
  local v = call('HMGET', key, 'state', 'owner', 'order', 'holder', 'attempts', 'cancel', 'format', 'priority', 'sweep',
    'answers', 'asked_at')
  if not v[1] then return nil end
  return {
    id = id, key = key, state = v[1], owner = v[2], order = v[3], holder = v[4], attempts = tonumber(v[5]),
    cancel = v[6], format = tonumber(v[7]), priority = tonumber(v[8] or 0), sweep = v[9],
    answers = v[10] and tonumber(v[10]), asking = v[11], -- only a job with oracles counts its answers
  }
end

-- The job that the caller asks for, if it is the caller's. A colon in the id would name another kind of key.
local function owned_job()
  local job = not string.find(arg.id, ':', 1, true) and load_job(arg.id)
  if job and job.owner == arg.owner then return job end
end

local function owned_sweep()
  local key = not string.find(arg.id, ':', 1, true) and sweep_key(arg.id)
  if key and call('HGET', key, 'owner') == arg.owner then return key end
end

-- The job that the caller is solving, if its lease has not been taken back.
local function held_job()
  local job = load_job(arg.id)
  if job and job.state == 'running' and job.holder == arg.holder then return job end
end

local function observe(histogram, milliseconds)
  local bound = 1
  while bound < milliseconds do bound = bound * 4 end
  call('HINCRBY', COUNTS, string.format('bucket %s %d', histogram, bound), 1)
  call('HINCRBY', COUNTS, 'sum ' .. histogram, math.max(milliseconds, 0))
end
