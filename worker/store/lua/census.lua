#!lua flags=no-writes
-- What the health check and the metrics report.

local room = survey()
return {
  queued(), call('ZCARD', LEASES), call('ZCARD', OPEN), call('ZCOUNT', WORKERS, now, '+inf'),
  call('HGETALL', COUNTS), {room.used, room.reserved, room.limit or false, room.disk or false},
}
