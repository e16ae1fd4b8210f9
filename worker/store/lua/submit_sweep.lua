#!lua
-- Accept all jobs of a sweep, or none.

local refused = refusal()
if refused then
  discard_staged()
  return refused
end
local key = sweep_key(arg.id)
call('HSET', key, 'format', FORMAT, 'id', arg.id, 'owner', arg.owner, 'state', 'queued', 'submitted_at', now,
  'retention', arg.retention, 'total', #arg.jobs, 'ended', 0)
if arg.name then call('HSET', key, 'name', arg.name) end
adopt(key .. ':request', 1)
adopt(key .. ':values', 2)
remember_once(key)
hold_matrices(key, arg.id)
charge(key, arg.owner, RECORD_BYTES + arg.blobs[1].size + arg.blobs[2].size, 0)
create_jobs(0, arg.id)
return {'accepted', call('HGETALL', key)}
