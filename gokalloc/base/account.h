/* SPDX-License-Identifier: GPL-2.0 */
/* What a heap holds of the kernel's memory, and the flags it asks with. */
#ifndef GOK_ACCOUNT_H
#define GOK_ACCOUNT_H

#include <linux/atomic.h>
#include <linux/gfp.h>

/* For memory we can do without: no reclaim, no kswapd, no emergency reserves. */
#define GOK_GFP_SPARE	(__GFP_NOWARN | __GFP_NORETRY | __GFP_NOMEMALLOC)

struct gok_account {
	size_t limit;		/* SIZE_MAX if there is none */
	atomic_long_t held;	/* charged before the kernel is asked */
	atomic_long_t metadata;	/* part of held */
	atomic_long_t released;
};

/* The caller's say in how hard to try, without its say in what the frames are. */
static inline gfp_t gok_frame_gfp(gfp_t gfp)
{
	if (!gfpflags_allow_blocking(gfp))
		gfp &= ~__GFP_NOFAIL;
	return gfp & ~(GFP_ZONEMASK | __GFP_ZERO | __GFP_COMP | __GFP_ACCOUNT | __GFP_RECLAIMABLE);
}

static inline gfp_t gok_meta_gfp(gfp_t gfp)
{
	return gok_frame_gfp(gfp) & ~__GFP_THISNODE;
}

static inline bool gok_limited(const struct gok_account *account)
{
	return account->limit != SIZE_MAX;
}

static inline size_t gok_room(const struct gok_account *account)
{
	size_t held = atomic_long_read(&account->held);

	return account->limit - min(held, account->limit);
}

static inline bool gok_charge(struct gok_account *account, size_t bytes, gfp_t gfp)
{
	long held = atomic_long_read(&account->held);

	do {
		if (held + bytes > account->limit && !(gfp & __GFP_NOFAIL))
			return false;
	} while (!atomic_long_try_cmpxchg(&account->held, &held, held + bytes));
	return true;
}

/* Undo a charge that the kernel then refused to meet. */
static inline void gok_uncharge(struct gok_account *account, size_t bytes)
{
	atomic_long_sub(bytes, &account->held);
}

static inline void gok_release(struct gok_account *account, size_t bytes)
{
	gok_uncharge(account, bytes);
	atomic_long_add(bytes, &account->released);
}

static inline bool gok_charge_meta(struct gok_account *account, size_t bytes, gfp_t gfp)
{
	if (!gok_charge(account, bytes, gfp))
		return false;
	atomic_long_add(bytes, &account->metadata);
	return true;
}

static inline void gok_uncharge_meta(struct gok_account *account, size_t bytes)
{
	atomic_long_sub(bytes, &account->metadata);
	gok_uncharge(account, bytes);
}

static inline void gok_release_meta(struct gok_account *account, size_t bytes)
{
	atomic_long_sub(bytes, &account->metadata);
	gok_release(account, bytes);
}

#endif /* GOK_ACCOUNT_H */
