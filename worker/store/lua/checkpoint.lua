#!lua flags=allow-oom
-- Keep the best result so far, in the room that is reserved for the job. A disk that is running out is spared it.

local job, room = held_job(), survey()
if not job or not staged_whole() or (room.spare and room.spare < #ARGV[2]) then return discard_staged() end
adopt(job.key .. ':checkpoint', 1)
call('HSET', job.key, 'checkpoint', arg.result, 'checkpoint_size', arg.blobs[1].size)
