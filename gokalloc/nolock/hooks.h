/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The calls for any context: an NMI, a holder of any lock, or a probe on gokalloc itself.
 *
 * They take no lock and wait for nobody. Each pops or pushes a slot in a second cache that its
 * CPU keeps for them (alloc.c, free.c). All else is put off until locks may be taken: filling
 * that cache (refill.c), a free that needs more than a bin, and the report of a mistake (report.c).
 *
 * This header is all that the core sees, but for the kind of cache.
 */
#ifndef GOK_NOLOCK_HOOKS_H
#define GOK_NOLOCK_HOOKS_H

struct gok_heap;

int gok_nolock_init(struct gok_heap *heap);
void gok_nolock_flush(struct gok_heap *heap);
void gok_nolock_stop(struct gok_heap *heap);
void gok_nolock_destroy(struct gok_heap *heap);

#endif /* GOK_NOLOCK_HOOKS_H */
