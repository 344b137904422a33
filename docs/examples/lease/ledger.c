#define _POSIX_C_SOURCE 200809L
#include "ledger.h"

#include <fcntl.h>
#include <hiredis/hiredis.h>
#include <inttypes.h>
#include <stdio.h>
#include <string.h>

enum { TURN = 5 }; /* the renewals for which a machine keeps an odd unit that others want */

/* Redis runs this atomically. Its one write is at the end, so an error changes nothing. */
static const char script[] =
    "local id, epoch = ARGV[1], ARGV[2]\n"
    "local serial, limit, term, keep, want, old_tick, leaving =\n"
    "  ARGV[3] + 0, ARGV[4] + 0, ARGV[5] + 0, ARGV[6] + 0, ARGV[7] + 0, ARGV[8] + 0, ARGV[9]\n"
    "local idle, turn = ARGV[10] + 0, ARGV[11] + 0\n"

    "local stored, ledger = redis.call('GET', KEYS[1]), nil\n"
    "if stored then\n"
    "  ledger = select(2, pcall(cmsgpack.unpack, stored))\n"
    "  if type(ledger) ~= 'table' or ledger.format ~= 'lease 1' then\n"
    "    return redis.error_reply('ERR the key holds something other than these leases')\n"
    "  end\n"
    "  if ledger.term ~= term then\n"
    "    return redis.error_reply('ERR the leases of this key last ' .. ledger.term .. ' ms')\n"
    "  end\n"
    "end\n"

    /* A ledger that another run of Redis or another primary wrote may lack the latest leases. */
    "local server = redis.call('INFO', 'server'):match('run_id:(%x+)') ..\n"
    "  redis.call('INFO', 'replication'):match('master_replid:(%x+)')\n"
    "if not ledger or ledger.server ~= server then\n"
    "  ledger = {format = 'lease 1', term = term, server = server, epoch = id .. ':' .. serial,\n"
    "    tick = 0, complete = 0, machines = {}}\n"
    "end\n"
    "local machines = ledger.machines\n"
    "if machines[id] and machines[id].serial >= serial then\n"
    "  return redis.error_reply('ERR a later request has overtaken this one')\n"
    "end\n"

    /* Each lease from before old_tick has run out, and so has each from before this epoch. */
    "if epoch == ledger.epoch and old_tick > 0 then\n"
    "  ledger.complete = 1\n"
    "  for other, machine in pairs(machines) do\n"
    "    if machine.tick <= old_tick then machines[other] = nil end\n"
    "  end\n"
    "end\n"
    "ledger.tick = ledger.tick + 1\n"

    /* A machine has one turn a round. One that was away does not make up the rounds it missed. */
    "local before, round = machines[id] or {}, ledger.round or 0\n"
    "local me = {serial = serial, tick = ledger.tick, limit = limit, want = want, booked = keep,\n"
    "  idle = idle, round = before.round or round + 1, queued = before.queued or ledger.tick,\n"
    "  served = before.served or 0}\n"
    "if me.served >= turn then\n"
    "  me.round, me.queued, me.served = math.max(me.round + 1, round), ledger.tick, 0\n"
    "end\n"
    "machines[id] = me\n"

    "local booked, queue, all_take_turns = 0, {}, true\n"
    "for other, machine in pairs(machines) do\n"
    "  if other ~= id then booked = booked + machine.booked end\n"
    "  limit = math.min(limit, machine.limit)\n"
    "  all_take_turns = all_take_turns and machine.queued ~= nil\n"
    "  queue[#queue + 1] = other\n"
    "end\n"

    /* Max-min fairness: the modest get what they want and leave the queue. Those that stay get
     * equal parts of the rest, and some odd units are left over. */
    "table.sort(queue, function(a, b)\n"
    "  if machines[a].want == machines[b].want then return a > b end\n"
    "  return machines[a].want > machines[b].want\n"
    "end)\n"
    "local left = limit\n"
    "while #queue > 0 and machines[queue[#queue]].want <= math.floor(left / #queue) do\n"
    "  left = left - machines[table.remove(queue)].want\n"
    "end\n"

    /* The odd units go to the front of the queue, round robin. All must agree on its order, so it
     * stays by want while a machine runs the script of 0.2.0. An incomplete ledger can only
     * continue shares, so there the holders come first. */
    "if all_take_turns then\n"
    "  table.sort(queue, function(a, b)\n"
    "    a, b = machines[a], machines[b]\n"
    "    if ledger.complete == 0 and a.booked ~= b.booked then return a.booked > b.booked end\n"
    "    if a.idle ~= b.idle then return a.idle < b.idle end\n"
    "    if a.round ~= b.round then return a.round < b.round end\n"
    "    return a.queued < b.queued\n"
    "  end)\n"
    "end\n"
    "local fair, my_turn = want, false\n"
    "for place, other in ipairs(queue) do\n"
    "  if other == id then\n"
    "    fair = math.floor(left / #queue)\n"
    "    my_turn = place <= left - fair * #queue\n"
    "    if my_turn then fair = fair + 1 end\n"
    "  end\n"
    "end\n"

    "local share = math.max(0, math.min(fair, limit - booked))\n"
    "if ledger.complete == 0 then share = math.min(share, keep) end\n"
    "if my_turn and share == fair then\n"
    "  me.served, ledger.round = me.served + 1, math.max(round, me.round)\n"
    "end\n"
    "me.booked = math.max(share, keep)\n"
    "if leaving == '1' and keep == 0 then machines[id] = nil end\n"
    "redis.call('SET', KEYS[1], cmsgpack.pack(ledger))\n"
    "return {share, ledger.complete, ledger.tick, ledger.epoch}\n";

void ledger_disconnect(struct ledger *ledger) {
    redisFree(ledger->redis);
    ledger->redis = NULL;
}

/* Drops the connection, so that a late reply is never taken for that of the next request. */
static bool give_up(struct ledger *ledger, const char *problem) {
    snprintf(ledger->problem, sizeof ledger->problem, "%s", problem);
    ledger_disconnect(ledger);
    return false;
}

/* The place to add AUTH or TLS. */
static bool connect_to_redis(struct ledger *ledger) {
    const struct lease_options *options = ledger->options;
    uint32_t ms = options->term_ms / 4;
    struct timeval timeout = {.tv_sec = (time_t)(ms / 1000), .tv_usec = (long)(ms % 1000) * 1000};
    ledger->redis = redisConnectWithTimeout(options->host, options->port, timeout);
    if (!ledger->redis)
        return give_up(ledger, "out of memory");
    if (ledger->redis->err || redisSetTimeout(ledger->redis, timeout) != REDIS_OK)
        return give_up(ledger, ledger->redis->errstr);
    fcntl(ledger->redis->fd, F_SETFD, FD_CLOEXEC);
    return true;
}

static redisReply *run_script(struct ledger *ledger, const struct ledger_request *request) {
    const struct lease_options *options = ledger->options;
    const uint64_t numbers[] = {++ledger->requests, options->limit, options->term_ms,
                                request->keep,      request->want,  request->old_tick,
                                request->leaving,   request->idle,  TURN};
    enum { TEXTS = 6, NUMBERS = sizeof numbers / sizeof *numbers };
    const char *words[TEXTS + NUMBERS] = {"EVAL",       script,          "1",
                                          options->key, ledger->machine, request->epoch};
    char digits[NUMBERS][21];
    for (int i = 0; i < NUMBERS; i++) {
        snprintf(digits[i], sizeof digits[i], "%" PRIu64, numbers[i]);
        words[TEXTS + i] = digits[i];
    }
    return redisCommandArgv(ledger->redis, TEXTS + NUMBERS, words, NULL);
}

static bool parse(const redisReply *answer, uint64_t limit, struct ledger_reply *reply) {
    if (answer->type != REDIS_REPLY_ARRAY || answer->elements != 4)
        return false;
    redisReply *const *field = answer->element;
    for (int i = 0; i < 3; i++)
        if (field[i]->type != REDIS_REPLY_INTEGER || field[i]->integer < 0)
            return false;
    if (field[3]->type != REDIS_REPLY_STRING || (size_t)field[3]->len >= sizeof reply->epoch)
        return false;
    reply->share = (uint64_t)field[0]->integer;
    reply->complete = field[1]->integer == 1;
    reply->tick = (uint64_t)field[2]->integer;
    snprintf(reply->epoch, sizeof reply->epoch, "%s", field[3]->str);
    return reply->share <= limit;
}

bool ledger_renew(struct ledger *ledger, const struct ledger_request *request,
                  struct ledger_reply *reply) {
    if (!ledger->redis && !connect_to_redis(ledger))
        return false;
    redisReply *answer = run_script(ledger, request);
    if (!answer)
        return give_up(ledger, ledger->redis->errstr);
    bool understood = parse(answer, ledger->options->limit, reply);
    if (!understood)
        give_up(ledger, answer->type == REDIS_REPLY_ERROR ? answer->str : "not a ledger's reply");
    freeReplyObject(answer);
    return understood;
}
