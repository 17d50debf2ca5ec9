/* SPDX-License-Identifier: GPL-2.0 */
#ifndef GOK_ROOTS_H
#define GOK_ROOTS_H

#include <linux/numa.h>
#include <linux/types.h>

/* A place in a walk over the kernel's own pages. */
struct gok_roots {
	int nid;
	unsigned long pfn;
	unsigned long first_word;	/* the number of the last copy's, from 1 on */
	bool is_slab;			/* that copy is of a slab page */
	unsigned long block_end;	/* the last page in use may start a block that ends here */
};

static inline bool gok_roots_left(const struct gok_roots *roots)
{
	return roots->nid < MAX_NUMNODES;
}

const char *gok_roots_forbidden(void);
int gok_roots_open(void);
void gok_roots_close(void);
void gok_roots_start(struct gok_roots *roots);
bool gok_roots_read(struct gok_roots *roots, void *copy);

#endif /* GOK_ROOTS_H */
