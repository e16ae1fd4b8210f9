#!lua flags=allow-oom
-- Take back the jobs of every holder whose name begins with arg.prefix.
-- A pool process has passed its jobs with oracles on to other processes, so arg.pooled leaves those alone.

local taken = {}
for _, id in ipairs(call('ZRANGE', LEASES, 0, -1)) do
  local job = load_job(id)
  if job and string.sub(job.holder, 1, #arg.prefix) == arg.prefix and not (arg.pooled and job.answers) then
    taken[#taken + 1] = take_back(job, arg.crash)
  end
end
call('ZREM', WORKERS, arg.prefix)
wake()
return taken
