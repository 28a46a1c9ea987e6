-- What a capable team would write in nginx and Lua instead of using idmux, less the checks:
-- no caller key, no encryption, no metrics. Connections are pooled, and no work is done twice.
local cjson = require "cjson"
local redis = require "nginx.redis"

local peers = {}
local redis_port, vendor_port

function peers.configure(redis_at, vendor_at)
  redis_port, vendor_port = redis_at, vendor_at
end

local function subject()
  return ngx.var.uri:sub(#"/users/web:" + 1)
end

local function send(body)
  ngx.header.content_length = #body
  ngx.print(body)
end

local function fetch(id)
  local socket = ngx.socket.tcp()
  assert(socket:connect("127.0.0.1", vendor_port))
  assert(socket:send("GET /api/open/users/" .. id ..
    "?clientId=0123456789abcdef&clientSecret=0123456789abcdef0123456789abcdef HTTP/1.1\r\n" ..
    "Host: vendor\r\n\r\n"))
  local head = assert(socket:receiveuntil("\r\n\r\n")())
  assert(head:sub(10, 12) == "200")
  local body = assert(socket:receive(tonumber(head:match("Content%-Length: (%d+)"))))
  socket:setkeepalive(0, 256)
  return cjson.decode(body)
end

local function known(value)
  return value ~= cjson.null and value or nil
end

local function translate(user)
  local mobile = known(user.mobile)
  return cjson.encode({
    id = "web:" .. user.id, provider = "web", subject = user.id, nickname = user.nickname,
    picture = user.avatar, email = known(user.email), phone_number = mobile and "+86" .. mobile,
    gender = known(user.gender), birth_decade = known(user.birthDate),
    address = {region = known(user.province), locality = known(user.city)},
  })
end

function peers.from_vendor()
  send(translate(fetch(subject())))
end

function peers.from_dictionary()
  local key = ngx.var.uri
  local body = ngx.shared.users:get(key)
  if not body then
    body = translate(fetch(subject()))
    assert(ngx.shared.users:safe_set(key, body))
  end
  send(body)
end

function peers.from_redis()
  local key, store = ngx.var.uri, redis:new()
  assert(store:connect("127.0.0.1", redis_port))
  local body = assert(store:get(key))
  if body == ngx.null then
    body = translate(fetch(subject()))
    assert(store:setex(key, 86400, body))
  end
  store:set_keepalive(0, 256)
  send(body)
end

return peers
