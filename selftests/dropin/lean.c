// SPDX-License-Identifier: GPL-2.0
/* A file that frees without ever including <linux/slab.h>. */
#include <linux/rculist.h>

#include "kept.h"

struct lean {
	struct rcu_head rcu;
};

void free_without_slab_h(void *p)
{
	kfree_rcu((struct lean *)p, rcu);
}
