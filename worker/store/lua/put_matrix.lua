#!lua
-- Keep a matrix. Equal numbers have one id, so data that is there already stays as it is for those reading it.

local key = matrix_key(arg.owner, arg.id)
if call('EXISTS', key) == 1 then
  discard_staged()
elseif arg.blobs[1] and staged_whole() then
  discharge(key) -- of an earlier upload that has only just expired
  local refused = lack_of_room(RECORD_BYTES)
  if refused then
    discard_staged()
    return refused
  end
  adopt(key .. ':data', 1)
  call('HSET', key, 'format', FORMAT, 'id', arg.id, 'rows', arg.rows, 'columns', arg.columns, 'nnz', arg.nnz,
    'sparse', arg.sparse and 1 or 0)
  charge(key, arg.owner, RECORD_BYTES + arg.blobs[1].size, 0)
else
  return nil
end
call('HSET', key, 'expires_at', now + arg.retention, 'warnings', arg.warnings, 'headers', arg.headers)
if arg.labels then call('HSET', key, 'labels', arg.labels) else call('HDEL', key, 'labels') end
settle_matrix(key)
return call('HGETALL', key)
