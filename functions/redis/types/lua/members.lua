-- Claims fields of hashes, or members of sets or sorted sets, as an item each.
-- Expects: start.lua, prevalidated.lua, journal.lua and elements.lua; options.takeZeros; and one of these:
--   options.lookUp, the command that gives the values of the names which the client has chosen.
--     ARGV: for each key, a count and then that many names.
--   options.scan, the command that finds them here, about options.items in all, with options.glob and options.valued.
--     Those are handed back whose names fail options.prevalidated, or whose values do not fit options.kind.
--     ARGV: for each key, its cursor.
-- Defines: take_keys().
-- A small collection comes whole, however few are asked for, and a server may be told that any size is small.
local MOST_NAMES = 2000
-- What looking into a key counts for, even if nothing is found.
local LEAST_COST = 8

-- Each of these two gives the names and the values to take from a key.
local function look_up(at, key)
  local count, names, values = tonumber(arg()), {}, {}
  local before = next_arg
  next_arg = next_arg + count
  for index, value in ipairs(read(at, options.lookUp, key, unpack(ARGV, before + 1, next_arg)) or {}) do
    if value and value ~= 0 then names[#names + 1], values[#values + 1] = ARGV[before + index], value == 1 and '' or value end
  end
  return names, values
end

local room = options.items
local function scan(at, key)
  local cursor, names, values, count = arg(), {}, {}, 0
  if room <= 0 then
    pause(at, cursor)
    return names, values
  end
  local page = read(at, options.scan, key, cursor, 'MATCH', options.glob, 'COUNT', room) or { '0', {} }
  local flat, valued, fitting = page[2], options.valued, fits[options.kind]
  local step = valued and 2 or 1
  local is_undecided = undecided_names(options.prevalidated, flat, step)
  for index = 1, #flat, step do
    local name, value = flat[index], valued and flat[index + 1] or ''
    if count < MOST_NAMES and not is_undecided[index] and (small_counts[value] or fitting(value)) then
      count = count + 1
      names[count], values[count] = name, value
    else
      hand_back(at, name, value)
    end
  end
  if page[1] ~= '0' then pause(at, page[1]) end
  room = page[1] == '0' and room - math.max(valued and #flat / 2 or #flat, LEAST_COST) or 0
  return names, values
end

local function take_keys(keys)
  local removals, count, reset = {}, 0, options.reset
  for at, key in ipairs(keys) do
    local names, values = (options.scan and scan or look_up)(at, key)
    local first, changing = count + 1, reset and {} or names
    for index = 1, #names do
      local stays = reset and is_zero(values[index])
      if not stays or options.takeZeros then
        count = count + 1
        taken_keys[count], taken_elements[count], taken_values[count] = key, names[index], values[index]
      end
      if reset and not stays then changing[#changing + 1] = names[index] end
    end
    if #names > 0 then removals[#removals + 1] = { first, key, changing } end
  end

  local entry = write_entry()
  for _, removal in ipairs(removals) do remove_elements(unpack(removal)) end
  expire_all()
  return entry
end
