#!lua flags=allow-oom
-- Write one chunk of a blob. A result and a checkpoint go into the memory that is reserved for their job.
-- Anything new is charged to its owner in full with its first chunk, so what cannot fit takes no room at all.

local LIFETIME = 20 -- seconds after the last chunk, in case nobody is left to discard it
local key, size, refused = arg.blobs[1].key, arg.blobs[1].size, nil
if arg.index == 0 then discard(key) end
if call('HLEN', key) ~= arg.index then return end -- it was discarded; the script that would adopt it says so

if arg.purpose == 'result' then
  refused = lack_of_disk_for_result()
elseif arg.purpose == 'checkpoint' then
  local room = survey()
  room.free = nil
  refused = shortage(room, #ARGV[2])
elseif arg.index == 0 then
  audit_due()
  refused = lack_of_bytes(arg, size, 0)
end
if refused then
  for _, each in ipairs(arg.keys) do discard(each) end
  return refused
end
call('HSET', key, arg.index, ARGV[2])
call('EXPIRE', key, LIFETIME)
if arg.purpose == 'new' then
  local written = discharge(key) + #ARGV[2]
  charge(key, arg.owner, written, size - written)
end
