#!lua flags=allow-oom
-- The holder of a job that has long waited for an answer lets go of it. The answer will queue it again.

local job = held_job()
if not job then return discard_staged() end
keep_checkpoint(job)
record_progress(job)
call('HDEL', job.key, 'holder')
call('ZREM', LEASES, job.id)
if job.cancel then
  end_cancelled(job)
elseif not job.asking then
  requeue(job)
  wake(1)
end
