#!lua
-- Accept a job, and reserve the room for its result.

local refused = refusal()
if refused then
  discard_staged()
  return refused
end
local key = job_key(arg.id)
create_jobs(arg.blobs[1].size)
adopt(key .. ':request', 1)
remember_once(key)
hold_matrices(key, arg.id)
return {'accepted', call('HGETALL', key)}
