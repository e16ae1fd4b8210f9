#!lua flags=allow-oom
-- Keep the answer to the open query. ARGV[2] is its numbers, or its text if arg.kind is 'error'.

local ENTRY_BYTES = 128 -- beside the numbers

local job = owned_job()
if not job then return nil end
if job.state ~= 'queued' and job.state ~= 'running' then return {'ended'} end
local answers, id = job.key .. ':answers', whole(arg.number) .. '-0'
if job.answers and arg.number <= job.answers then
  local earlier = call('XRANGE', answers, id, id)[1][2]
  return {earlier[5] == arg.kind and earlier[6] == ARGV[2] and 'repeated' or 'different'}
end
if not job.asking or arg.number ~= job.answers + 1 then return {'unasked'} end

local described = call('HGET', job.key, 'asked')
local asked = cjson.decode(described)
local fits = #ARGV[2] == 8 * asked.size and (arg.layout == asked.layout or arg.layout == whole(asked.size))
if arg.kind == 'value' and not fits then return {'wrong', described} end

local function keep(kind, content, reserved)
  call('XADD', answers, id, 'digest', asked.digest, 'oracle', asked.oracle, kind, content)
  call('HSET', job.key, 'answers', arg.number)
  close_query(job)
  surcharge(answers, job.owner, #content + ENTRY_BYTES, reserved)
  add_usage(answers_field(job.owner), #content + ENTRY_BYTES)
  if job.state == 'running' and not job.holder then -- it was parked
    requeue(job)
    wake(1)
  end
end

if arg.kind == 'value' then -- an error ends the job, and so frees its room
  local bytes, room = #ARGV[2] + ENTRY_BYTES, survey()
  local stored, reserved = charged(job.key)
  local answered, for_witness = charged(answers)
  local besides = stored + reserved + for_witness + asked.room
  local own, most = answered + bytes, math.min(arg.most_answers, capacity(arg, room) - besides)
  if own > most then
    keep('error', arg.overflow, 0)
    return no_room('all_answers', own, most)
  end
  local free = arg.most_answers - (call('HGET', USAGE, answers_field(job.owner)) or 0)
  local refused = bytes > free and no_room('answers', bytes, free) or lack_of_bytes(arg, bytes + asked.room, 0, room)
  if refused then return refused end
end
keep(arg.kind, ARGV[2], arg.kind == 'value' and asked.room or 0)
return {'accepted'}
