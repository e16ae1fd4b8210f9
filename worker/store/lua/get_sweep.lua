#!lua flags=no-writes
-- A sweep's record, found by id or by Idempotency-Key, and the records of arg.count of its jobs from arg.first on.

if arg.once then arg.id = call('GET', once_key(arg.owner, arg.once)) end
local key, jobs = arg.id and owned_sweep(), {}
if not key then return nil end
for i = 1, arg.count or 0 do jobs[i] = call('HGETALL', job_key(member_id(arg.id, arg.first + i - 1))) end
return {call('HGETALL', key), jobs}
