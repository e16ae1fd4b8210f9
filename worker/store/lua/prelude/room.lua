-- Room: what each owner has stored, what is reserved for the results of accepted jobs, and what is left.

local CHARGES, AUDITS, USAGE, DISK = 'saddled:charges', 'saddled:audits', 'saddled:usage', 'saddled:disk'
local RESERVED = '*reserved'
local DISK_FLOOR = 4 * 2 ^ 20 -- kept free for leases, progress and deletions
local AUDIT_AGAIN = 3600 * 1000 -- for a record without an expiry, which a process of an older release may yet end
local RECORD_BYTES = 1024 -- a record's own fields, and its entries in the indexes

local function add_usage(field, bytes)
  if bytes ~= 0 and call('HINCRBY', USAGE, field, whole(bytes)) == 0 then call('HDEL', USAGE, field) end
end

local function discharge(key)
  local owner, stored, reserved = string.match(call('HGET', CHARGES, key) or '', '(%S+) (%d+) (%d+)')
  call('ZREM', AUDITS, key)
  if not owner then return 0 end
  call('HDEL', CHARGES, key)
  add_usage(owner, -stored - reserved)
  add_usage(RESERVED, -reserved)
  return tonumber(stored)
end

-- A charge lasts as long as its record. Records expire silently, so each is looked at when its time has come.
local function audit(key)
  local expires_at = call('PEXPIRETIME', key)
  if expires_at == -2 then return discharge(key) end
  call('ZADD', AUDITS, expires_at > 0 and expires_at + 1 or now + AUDIT_AGAIN, key)
end

local function audit_due()
  for _, key in ipairs(call('ZRANGE', AUDITS, '-inf', now, 'BYSCORE', 'LIMIT', 0, 2000)) do audit(key) end
end

local function charge(key, owner, stored, reserved)
  call('HSET', CHARGES, key, owner .. ' ' .. whole(stored) .. ' ' .. whole(reserved))
  add_usage(owner, stored + reserved)
  add_usage(RESERVED, reserved)
  audit(key)
end

local function figure(info, name) return tonumber(string.match(info, '\n' .. name .. ':(%d+)')) or 0 end

-- In bytes. `limit` and `free` are nil without a memory limit, and `disk` and `spare` while nobody measures the disk.
local function survey()
  local memory, capacity = call('INFO', 'memory'), call('GET', DISK)
  local room = {
    used = figure(memory, 'used_memory') - figure(memory, 'mem_not_counted_for_evict'),
    reserved = tonumber(call('HGET', USAGE, RESERVED) or 0),
    limit = arg.memory_limit,
  }
  local most = figure(memory, 'maxmemory')
  if most > 0 then room.limit = math.min(most, room.limit or most) end
  room.free = room.limit and room.limit - room.used - room.reserved
  if capacity then
    room.disk = math.max(capacity - figure(call('INFO', 'persistence'), 'aof_current_size'), 0)
    -- The log shrinks only by being written anew, which takes as much disk again as there is data.
    room.spare = room.disk - DISK_FLOOR - room.used - room.reserved
  end
  return room
end

local function no_room(kind, needed, available)
  return redis.error_reply('NOROOM ' .. kind .. ' ' .. whole(needed) .. ' ' .. whole(math.max(available, 0)))
end

-- The error to answer with if the store cannot grow by so many bytes.
local function shortage(room, bytes)
  if room.free and bytes > room.free then return no_room('memory', bytes, room.free) end
  if room.spare and bytes > room.spare then return no_room('disk', room.disk - room.spare + bytes, room.disk) end
end

-- How much more an owner may take. Without a quota of its own, one of several may hold as much as it leaves free.
local function allowance(held, quota, free)
  if quota then return quota - held end
  return arg.shared and free and (free - held) / 2 or math.huge
end

-- The error to answer with if the owner cannot have the staged blobs kept, and `reserved` more bytes set aside.
local function lack_of_room(reserved)
  local staged, tails = 0, 0
  for i, blob in ipairs(arg.blobs) do staged, tails = staged + blob.size - #ARGV[i + 1], tails + #ARGV[i + 1] end
  audit_due()
  local room, wanted = survey(), staged + tails + reserved
  local held = tonumber(call('HGET', USAGE, arg.owner) or 0)
  local allowed = allowance(held, arg.bytes_quota, room.free and room.free + staged)
  return shortage(room, tails + reserved) or wanted > allowed and no_room('quota', wanted, allowed)
end

-- Room for a result was reserved, but others may have filled the disk since. A small one fits in the log's headroom.
local function lack_of_disk_for_result()
  local disk = #ARGV[2] > DISK_FLOOR / 16 and survey().disk
  if disk and disk < #ARGV[2] then return no_room('disk', #ARGV[2], disk) end
end
