/* The record in Redis of what each machine may hold, and the one call that changes it. */
#ifndef LEDGER_H
#define LEDGER_H

#include "lease.h"

enum { LEDGER_EPOCH_SIZE = 64 };

/* The ledger numbers the renewals that it accepts: 1, 2, ... These are its only notion of time.
 * Each time that it has to begin afresh, it starts again from 1 in an epoch with a new name. */
struct ledger_request {
    uint64_t keep; /* the most that the machine can hold until it has the reply */
    uint64_t want;
    char epoch[LEDGER_EPOCH_SIZE];
    uint64_t old_tick; /* the machine has known of this one for a whole term; or 0 */
    bool leaving;
    bool idle; /* it wants units only to have them ready, so busy machines take turns before it */
};

struct ledger_reply {
    uint64_t share;
    bool complete; /* the ledger knows every lease; until then a share may only be continued */
    char epoch[LEDGER_EPOCH_SIZE];
    uint64_t tick;
};

/* One thread's connection. Set the first two members, and leave the others zero. */
struct ledger {
    const struct lease_options *options;
    const char *machine;
    struct redisContext *redis;
    uint64_t requests;
    char problem[160];
};

/* Connects if need be. After false, `problem` says why, and Redis may still run the request. */
bool ledger_renew(struct ledger *ledger, const struct ledger_request *request,
                  struct ledger_reply *reply);
void ledger_disconnect(struct ledger *ledger);

#endif
