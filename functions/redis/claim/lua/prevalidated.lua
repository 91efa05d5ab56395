-- Tells which names and values the client is certain to accept, by the rules of mapping/prevalidation.ts.
-- Expects: nothing. Defines: `fits`, `small_counts` and undecided_names().
local find, match = string.find, string.match
-- As LIMITS.numberDigits.
local LONGEST_VALUE = 1000

-- The texts that base/decimal.ts accepts, but for their length.
local function is_decimal(value)
  local digits = match(value, '^(.-)[eE][+-]?%d%d?%d?$') or value
  return find(digits, '^[+-]?%d+%.?%d*$') or find(digits, '^[+-]?%.%d+$')
end

-- A test for each kind of value. Small counts repeat, so each is judged once: those in `small_counts` fit every kind.
local small_counts = {}
local fits = {
  number = function(value)
    local length = #value
    if length > LONGEST_VALUE or not (find(value, '^[0-9]+$') or is_decimal(value)) then return false end
    if length < 3 then small_counts[value] = true end
    return true
  end,
  text = function(value) return #value <= LONGEST_VALUE and find(value, '^[ -~]*$') end,
}

-- Tests every `step`th of these keys, fields or members, which begin with the rules' prefix. Gives the set of the
-- indexes that fail. It takes a whole page, because a call for each name would cost a good part of the test.
local function undecided_names(rules, names, step)
  local pattern, from, name_bytes, known = rules.pattern, #rules.prefix + 1, rules.nameBytes, rules.known
  local longest_a, longest_b, longest_c, longest_d = unpack(rules.longest)
  local is_undecided = {}
  for at = 1, #names, step do
    local name = names[at]
    local a, b, c, d = match(name, pattern, from)
    if not (a and #name <= name_bytes and (#a <= longest_a or known[1][a])
        and (not b or (#b <= longest_b or known[2][b])
          and (not c or (#c <= longest_c or known[3][c])
            and (not d or #d <= longest_d or known[4][d])))) then
      is_undecided[at] = true
    end
  end
  return is_undecided
end
