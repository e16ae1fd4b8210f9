#!lua flags=allow-oom
-- Store the outcome, if the caller still holds the job. Repeating the call changes nothing.
-- A result without a blob takes the arrays of the last checkpoint.

local job, bytes = held_job(), 0
if not job then
  discard_staged()
  return call('HGET', job_key(arg.id), 'holder') == arg.holder and 'stored' or 'lost'
end
if arg.blobs[1] then
  if not staged_whole() then return 'incomplete' end
  local refused = lack_of_disk_for_result()
  if refused then
    discard_staged()
    return refused
  end
  adopt(job.key .. ':point', 1)
  bytes = arg.blobs[1].size
elseif arg.result then
  bytes = promote_checkpoint(job)
end
if arg.result then call('HSET', job.key, 'result', arg.result) end
if arg.error then call('HSET', job.key, 'error', arg.error) end
record_progress(job)
observe('run:' .. (arg.method or 'none'), now - call('HGET', job.key, 'started_at'))
end_job(job, arg.state, arg.method, arg.status, bytes + #(arg.result or arg.error or ''))
return 'stored'
