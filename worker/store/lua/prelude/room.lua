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
    empty = figure(memory, 'used_memory_startup'),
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
local function allowance(held, quota, shared, free)
  if quota then return quota - held end
  return shared and free and (free - held) / 2 or math.huge
end

-- An account has an `owner`, a `bytes_quota` or none, and `shared` if there are other owners.
-- This is what it could store in an empty store. A store that is over its limit says nothing of that.
local function capacity(account, room)
  local most = room.limit and room.used < room.limit and room.limit - room.empty or math.huge
  return math.min(most, allowance(0, account.bytes_quota, account.shared, most))
end

-- The error to answer with if the account cannot be charged `bytes` more, and `present` that are in memory already.
local function lack_of_bytes(account, bytes, present, surveyed)
  local room, wanted = surveyed or survey(), bytes + present
  if wanted > capacity(account, room) then return no_room('capacity', wanted, capacity(account, room)) end
  local held = tonumber(call('HGET', USAGE, account.owner) or 0)
  local allowed = allowance(held, account.bytes_quota, account.shared, room.free and room.free + present)
  return shortage(room, bytes) or wanted > allowed and no_room('quota', wanted, allowed)
end

-- As it was when the job was accepted, since a worker need not know the keys.
local function account_of(job)
  local quota, shared = unpack(call('HMGET', job.key, 'bytes_quota', 'shared'))
  return {owner = job.owner, bytes_quota = quota and tonumber(quota), shared = shared}
end

local function charged(key)
  local stored, reserved = string.match(call('HGET', CHARGES, key) or '', '%S+ (%d+) (%d+)')
  return tonumber(stored or 0), tonumber(reserved or 0)
end

-- Add to a charge.
local function surcharge(key, owner, stored, reserved)
  local had_stored, had_reserved = charged(key)
  call('HSET', CHARGES, key, owner .. ' ' .. whole(had_stored + stored) .. ' ' .. whole(had_reserved + reserved))
  add_usage(owner, stored + reserved)
  add_usage(RESERVED, reserved)
end

-- Room for a result was reserved, but others may have filled the disk since. A small one fits in the log's headroom.
local function lack_of_disk_for_result()
  local disk = #ARGV[2] > DISK_FLOOR / 16 and survey().disk
  if disk and disk < #ARGV[2] then return no_room('disk', #ARGV[2], disk) end
end
