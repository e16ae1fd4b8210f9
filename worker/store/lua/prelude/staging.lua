-- Blobs on their way in. arg.blobs[i] tells where all chunks but the last are staged, and ARGV[i + 1] is the last.

local function staged_whole()
  for _, blob in ipairs(arg.blobs) do
    if call('HLEN', blob.key) ~= blob.chunks then return false end
  end
  return true
end

local function discard(key)
  call('UNLINK', key)
  discharge(key)
end

local function discard_staged()
  for _, blob in ipairs(arg.blobs) do discard(blob.key) end
end

local function adopt(key, i)
  local blob = arg.blobs[i]
  call('UNLINK', key)
  if blob.chunks > 0 then
    call('RENAME', blob.key, key)
    call('PERSIST', key)
    discharge(blob.key)
  end
  call('HSET', key, blob.chunks, ARGV[i + 1])
end

-- The error to answer with if the owner cannot have the staged blobs kept, and `reserved` more bytes set aside.
local function lack_of_room(reserved)
  local staged, tails = 0, 0
  for i, blob in ipairs(arg.blobs) do
    staged, tails = staged + blob.size - #ARGV[i + 1], tails + #ARGV[i + 1]
    if blob.chunks > 0 then discharge(blob.key) end
  end
  audit_due()
  return lack_of_bytes(arg, tails + reserved, staged)
end
