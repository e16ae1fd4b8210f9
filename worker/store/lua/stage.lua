#!lua flags=allow-oom
-- Write one chunk of a blob. A result and a checkpoint go into the memory that is reserved for their job.

local refused
if arg.purpose == 'result' then
  refused = lack_of_disk_for_result()
else
  local room = survey()
  if arg.purpose == 'checkpoint' then room.free = nil end
  refused = shortage(room, #ARGV[2])
end
if refused then
  call('UNLINK', arg.key)
  return refused
end
call('HSET', arg.key, arg.index, ARGV[2])
call('EXPIRE', arg.key, 120)
