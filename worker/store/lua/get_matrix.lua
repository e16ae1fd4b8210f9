#!lua flags=no-writes

local key = matrix_key(arg.owner, arg.id)
return (arg.hidden or matrix_visible(key)) and call('HGETALL', key)
