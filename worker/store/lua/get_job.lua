#!lua flags=no-writes
-- A job's record, found by id or by Idempotency-Key, with its trace or the first chunk of its point or request.

if arg.once then arg.id = call('GET', once_key(arg.owner, arg.once)) end
local job = arg.id and owned_job()
if not job then return nil end
local part = false
if arg.part == 'trace' then
  part = call('LRANGE', job.key .. ':trace', 0, -1)
elseif arg.part then
  part = call('HGET', (arg.part == 'request' and job.sweep and sweep_key(job.sweep) or job.key) .. ':' .. arg.part, 0)
end
return {call('HGETALL', job.key), part}
