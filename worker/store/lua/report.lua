#!lua flags=allow-oom
-- The holder renews its lease, records progress, and learns whether to go on, and whether another owner is kept waiting.

local job = held_job()
if not job then return 'lost' end
if call('ZSCORE', LEASES, job.id) - now < 0.8 * arg.lease then call('ZADD', LEASES, now + arg.lease, job.id) end
if arg.progress then
  record_progress(job)
  call('PUBLISH', CHANGES, job.id .. ' running')
end
if job.cancel then return 'cancel' end
for _, owner in ipairs(call('SMEMBERS', WAITING)) do
  if owner ~= job.owner and slots_of(owner) == 0 then return 'hurry' end
end
return 'continue'
