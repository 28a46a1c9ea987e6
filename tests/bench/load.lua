-- wrk's script. Arguments: what to ask for (see `init`), and a number that goes with it.

local function read_of(number)
  return wrk.format("GET", string.format("/users/web:%024d", number))
end

function init(args)
  local kind, number = args[1], tonumber(args[2])

  -- With no request() defined, wrk sends one prepared request without calling Lua.
  if kind == "hot" then
    wrk.path = string.format("/users/web:%024d", number)
  elseif kind == "me" then
    wrk.path = "/users/me"
  elseif kind == "batch" then
    local ids = {}
    for i = 1, number do ids[i] = string.format('"web:%024d"', i) end
    wrk.method, wrk.path = "POST", "/users/batch"
    wrk.headers["Content-Type"] = "application/json"
    wrk.body = '{"ids":[' .. table.concat(ids, ",") .. "]}"
  else
    -- "random": users 1 to `number`. "each": every user after `number`, once.
    local before, after = read_of(0):match("^(.-)0+( .*)$")
    local format = before .. "%024d" .. after:gsub("%%", "%%%%")
    local last = number
    math.randomseed(1)
    if kind == "random" then
      local prepared = {}
      for i = 1, number do prepared[i] = string.format(format, i) end
      math.randomseed(os.time())
      request = function() return prepared[math.random(number)] end
    else
      request = function()
        last = last + 1
        return string.format(format, last)
      end
    end
  end
end

-- wrk counts a status from 400 up as an error. Nothing here can answer with a 3xx.
function done(summary, latency)
  local errors = summary.errors
  io.write(string.format(
    '{"requests":%d,"microseconds":%d,"p99":%d,"bad_statuses":%d,"socket_errors":%d}\n',
    summary.requests, summary.duration, latency:percentile(99), errors.status,
    errors.connect + errors.read + errors.write + errors.timeout))
end
