#!lua flags=allow-oom
-- The holder renews its lease, records progress, and learns whether to go on.

local job = held_job()
if not job then return 'lost' end
if call('ZSCORE', LEASES, job.id) - now < 0.8 * arg.lease then call('ZADD', LEASES, now + arg.lease, job.id) end
if arg.progress then
  record_progress(job)
  call('PUBLISH', CHANGES, job.id .. ' running')
end
return job.cancel and 'cancel' or 'continue'
