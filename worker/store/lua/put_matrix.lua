#!lua
-- Keep a matrix. Equal numbers have one id, so data that is there already stays as it is for those reading it.

local key = matrix_key(arg.owner, arg.id)
local label_bytes = #arg.headers + #arg.about
if call('EXISTS', key) == 1 then
  local added = label_bytes - tonumber(call('HGET', key, 'label_bytes') or 0)
  local refused = added > RECORD_BYTES and lack_of_room(added)
  discard_staged()
  if refused then return refused end
  charge(key, arg.owner, math.max(discharge(key) + added, 0), 0)
elseif arg.blobs[1] and staged_whole() then
  discharge(key) -- of an earlier upload that has only just expired
  local refused = lack_of_room(RECORD_BYTES + label_bytes)
  if refused then
    discard_staged()
    return refused
  end
  adopt(key .. ':data', 1)
  call('HSET', key, 'format', FORMAT, 'id', arg.id, 'rows', arg.rows, 'columns', arg.columns, 'nnz', arg.nnz,
    'sparse', arg.sparse and 1 or 0)
  charge(key, arg.owner, RECORD_BYTES + label_bytes + arg.blobs[1].size, 0)
else
  return nil
end
call('HSET', key, 'expires_at', now + arg.retention, 'warnings', arg.warnings, 'headers', arg.headers,
  'about', arg.about, 'label_bytes', label_bytes)
if arg.labels then call('HSET', key, 'labels', arg.labels) else call('HDEL', key, 'labels') end
settle_matrix(key)
return call('HGETALL', key)
