-- Posts the first argument. With a second, its %d becomes a random number below that, and any further %d that plus 100.
-- The requests are built ahead, so that the load generator does little for each.
local requests, sent = {}, 0

function init(args)
  wrk.method = "POST"
  wrk.body = args[1]
  if not args[2] then
    requests[1] = wrk.format()
    return
  end
  math.randomseed(os.time())
  for at = 1, 200000 do
    local number = math.random(0, args[2] - 1)
    requests[at] = wrk.format(nil, nil, nil, string.format(args[1], number, number + 100))
  end
end

function request()
  sent = sent % #requests + 1
  return requests[sent]
end
