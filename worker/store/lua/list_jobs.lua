#!lua flags=no-writes
-- One more than a page of jobs, so that the caller knows whether another follows. Expired ones are passed over.
-- A sweep's jobs have consecutive orders, so arg.fold passes all but the newest in one step.

local listing, before, jobs = listing_key(arg.owner, arg.state), arg.before and '(' .. arg.before or '+inf', {}
for _ = 1, 100 + arg.limit do
  local batch = call('ZRANGE', listing, before, '-inf', 'BYSCORE', 'REV', 'LIMIT', 0, arg.limit + 1, 'WITHSCORES')
  for i = 1, #batch, 2 do
    local record = call('HGETALL', job_key(batch[i]))
    if #record > 0 then jobs[#jobs + 1] = record end
    if #jobs > arg.limit then return jobs end
    before = '(' .. batch[i + 1]
    if arg.fold and #record > 0 and call('HEXISTS', job_key(batch[i]), 'sweep') == 1 then
      before = '(' .. whole(batch[i + 1] - tonumber(string.sub(batch[i], -4), 16))
      break
    end
  end
  if #batch == 0 then break end
end
return jobs
