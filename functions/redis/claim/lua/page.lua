-- The last piece of a script that scans a page, and takes its prevalidated keys. Redis finds them several times faster
-- now, while they are in the processor's caches, than after a round trip to the client. Only for a standalone Redis,
-- where a script may name any key.
-- Expects: start.lua, prevalidated.lua, a type's take_keys() as in named.lua, and options.prevalidated.
-- ARGV: after the options, the cursor, the glob and SCAN's count.
-- Result: the next cursor, the keys that the client must judge, how many others were found, and the entry.
local page = redis.call('SCAN', ARGV[2], 'MATCH', ARGV[3], 'COUNT', ARGV[4])
local names, found, others = page[2], #page[2], {}

local is_undecided, prefix = undecided_names(options.prevalidated, names, 1), options.prevalidated.prefix
local OWN = 'sluice:{'
if prefix:sub(1, #OWN) == OWN:sub(1, #prefix) then
  for at = 1, found do
    if names[at]:sub(1, #OWN) == OWN then is_undecided[at] = true end
  end
end
if next(is_undecided) then
  names = {}
  for at = 1, found do
    local list = is_undecided[at] and others or names
    list[#list + 1] = page[2][at]
  end
end

local entry = #names > 0 and take_keys(names, true) or ''
-- The client learns why a key stayed by taking it itself.
for _, stayed in ipairs({ left, undecided }) do
  for _, key in ipairs(stayed) do others[#others + 1] = names[key[1] + 1] end
end
return { page[1], others, found - #others, entry }
