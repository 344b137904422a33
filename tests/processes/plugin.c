/* A library that is unloaded after an update. Its sequence is inline; the rest is the program's. */
#include "cnt.h"

void plugin_count(cnt_striped *c);
void plugin_count(cnt_striped *c) { cnt_inc(c); }
