-- The script of release 0.2.0, which machines that have not been upgraded still send. Never edit it.
local id, epoch = ARGV[1], ARGV[2]
local serial, limit, term, keep, want, old_tick, leaving =
  ARGV[3] + 0, ARGV[4] + 0, ARGV[5] + 0, ARGV[6] + 0, ARGV[7] + 0, ARGV[8] + 0, ARGV[9]
local stored, ledger = redis.call('GET', KEYS[1]), nil
if stored then
  ledger = select(2, pcall(cmsgpack.unpack, stored))
  if type(ledger) ~= 'table' or ledger.format ~= 'lease 1' then
    return redis.error_reply('ERR the key holds something other than these leases')
  end
  if ledger.term ~= term then
    return redis.error_reply('ERR the leases of this key last ' .. ledger.term .. ' ms')
  end
end
local server = redis.call('INFO', 'server'):match('run_id:(%x+)') ..
  redis.call('INFO', 'replication'):match('master_replid:(%x+)')
if not ledger or ledger.server ~= server then
  ledger = {format = 'lease 1', term = term, server = server, epoch = id .. ':' .. serial,
    tick = 0, complete = 0, machines = {}}
end
local machines = ledger.machines
if machines[id] and machines[id].serial >= serial then
  return redis.error_reply('ERR a later request has overtaken this one')
end
if epoch == ledger.epoch and old_tick > 0 then
  ledger.complete = 1
  for other, machine in pairs(machines) do
    if machine.tick <= old_tick then machines[other] = nil end
  end
end
ledger.tick = ledger.tick + 1
local me = {serial = serial, tick = ledger.tick, limit = limit, want = want, booked = 0}
machines[id] = me
local booked, by_want = 0, {}
for other, machine in pairs(machines) do
  booked, limit = booked + machine.booked, math.min(limit, machine.limit)
  by_want[#by_want + 1] = other
end
table.sort(by_want, function(a, b)
  if machines[a].want == machines[b].want then return a < b end
  return machines[a].want < machines[b].want
end)
local left, fair = limit, 0
for i, other in ipairs(by_want) do
  fair = math.min(machines[other].want, math.floor(left / (#by_want - i + 1)))
  if other == id then break end
  left = left - fair
end
local share = math.max(0, math.min(fair, limit - booked))
if ledger.complete == 0 then share = math.min(share, keep) end
me.booked = math.max(share, keep)
if leaving == '1' and keep == 0 then machines[id] = nil end
redis.call('SET', KEYS[1], cmsgpack.pack(ledger))
return {share, ledger.complete, ledger.tick, ledger.epoch}
