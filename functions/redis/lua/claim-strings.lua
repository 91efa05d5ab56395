-- Claims strings. With options.numeric, only those that job/decimal.ts accepts.
-- Result: the claim's number, the keys left alone, and the values. For numbers these are one line for each key,
-- empty where nothing was taken; otherwise they are the entry.
local find = string.find

local function refusal(value)
  if #value > options.maxBytes then return 'too-large' end
  if not options.numeric then return nil end
  local digits = value:match('^(.-)[eE][+-]?%d%d?%d?$') or value
  if not (find(digits, '^[+-]?%d+%.?%d*$') or find(digits, '^[+-]?%.%d+$')) then return 'not-a-number' end
end

local values = {}
if declared then
  values = redis.call('MGET', unpack(keys, 2, last_key))
else
  for at = 2, last_key do values[at - 1] = read(at, 'GET', keys[at]) or false end
end

-- Counters repeat a few values, so each distinct one is judged once.
local good, zeros, count = {}, {}, 0
local leave_zeros = options.reset and not options.takeZeros
for at = 2, last_key do
  local value = values[at - 1]
  if good[value] then
    count = count + 1
  else
    local reason = value and not (#value < 20 and find(value, '^%d+$')) and refusal(value)
    if reason then
      leave(at, reason)
    elseif not value then
      -- MGET does not tell another type from a key that is gone.
      if declared then read(at, 'GET', keys[at]) end
    elseif leave_zeros and is_zero(value) then
      zeros[#zeros + 1] = keys[at]
    else
      good[value], count = true, count + 1
    end
  end
end

if count == options.keys then
  taken_keys, taken_values = { unpack(keys, 2, last_key) }, values
else
  for at = 2, last_key do
    local value = values[at - 1]
    if good[value] then take(keys[at], nil, value) else values[at - 1] = '' end
  end
end

local entry = write_entry()
if options.reset then
  for at = 1, count do remove(at, 'SET', taken_keys[at], '0', 'KEEPTTL') end
elseif not declared then
  for at = 1, count do remove(at, 'DEL', taken_keys[at]) end
elseif count > 0 then
  remove(1, 'DEL', unpack(taken_keys))
end
if options.expireMs then
  for at = 1, count do expire(taken_keys[at], not is_zero(taken_values[at])) end
  for _, key in ipairs(zeros) do expire(key, false) end
end
return { number, left, options.numeric and table.concat(values, '\n') or entry }
