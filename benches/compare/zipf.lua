-- Asks for document k with probability proportional to 1/k. The arguments are a path with %d, and the count.
-- luacheck: globals init request wrk

local DRAWS = 200000
local requests, position = {}, 0

function init(args)
  local count, total, cumulative, formatted = tonumber(args[2]), 0, {}, {}
  for rank = 1, count do
    total = total + 1 / rank
    cumulative[rank], formatted[rank] = total, wrk.format("GET", args[1]:format(rank))
  end
  math.randomseed(1)
  for draw = 1, DRAWS do
    local target, low, high = math.random() * total, 1, count
    while low < high do
      local middle = math.floor((low + high) / 2)
      if cumulative[middle] < target then low = middle + 1 else high = middle end
    end
    requests[draw] = formatted[low]
  end
end

function request()
  position = position % DRAWS + 1
  return requests[position]
end
