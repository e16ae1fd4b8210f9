#!lua flags=allow-oom
-- Cancel or delete arg.count of a sweep's jobs from arg.first on. All at once would hold up the server.

local key = owned_sweep()
if not key then return 0 end
call('HSET', key, 'cancel', 1) -- it decides how the sweep ends, if it has not yet
for index = arg.first, arg.first + arg.count - 1 do
  local job = load_job(member_id(arg.id, index))
  if job and arg.delete then delete_job(job) elseif job then cancel_job(job) end
end
if arg.delete and arg.first == 0 then -- the batches go from the last to the first
  release_matrices(key, arg.owner, arg.id)
  forget(key, arg.owner, SWEEP_PARTS)
  call('PUBLISH', CHANGES, arg.id .. ' deleted')
end
return 1
