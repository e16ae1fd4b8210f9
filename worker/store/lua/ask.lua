#!lua flags=allow-oom
-- Open the query that follows arg.seen answers. An open one is never replaced: its caller may be working on it.

local job = held_job()
if not job or job.asking or job.answers ~= arg.seen or not staged_whole() then return discard_staged() end
adopt(job.key .. ':query', 1)
call('HSET', job.key, 'asked_at', now, 'asked', arg.asked)
call('ZADD', OPEN, now + call('HGET', job.key, 'patience'), job.id)
call('PUBLISH', CHANGES, job.id .. ' asking ' .. (arg.text or ''))
