// SPDX-License-Identifier: GPL-2.0
/* Drop-in mode: the kmalloc families, for a module that does not know it is on gokalloc. */
#include <linux/module.h>

#include "api/realloc.h"
#include "diagnose/guard.h"
#include "dropin/dropin.h"

/* Beside the reasons to stay on kmalloc. */
#define MOVES	GOK_NR_COUNTERS

/* kvmalloc() may map whatever is larger than a page, and vfree() must then be right on it. */
static __always_inline size_t max_size(unsigned int flags)
{
	return flags & GOK_MAY_MAP ? min_t(size_t, PAGE_SIZE, GOK_MAX_DROPIN) : GOK_MAX_DROPIN;
}

static __always_inline enum gok_counter why_it_stays(const struct gok_heap *heap, size_t size,
						     gfp_t gfp, unsigned int flags)
{
	if (!gok_has_moved(heap))
		return GOK_STAYED_KEPT;
	if (gok_stays_for_flags(heap, gfp))
		return GOK_STAYED_FLAGS;
	return size > max_size(flags) ? GOK_STAYED_SIZE : MOVES;
}

static __always_inline void *pass_on(size_t size, gfp_t gfp, int node, unsigned int flags)
{
	return flags & GOK_MAY_MAP ? kvmalloc_node(size, gfp, node) : kmalloc_node(size, gfp, node);
}

/* The kernel's tracepoint names us, and not the module, so the count is ours to make. */
static noinline void *pass_on_audited(enum gok_counter why, size_t size, gfp_t gfp, int node,
				      unsigned int flags, unsigned long caller)
{
	void *p = pass_on(size, gfp, node, flags);

	gok_dropin_count(caller, why, p,
			 is_vmalloc_addr(p) ? PAGE_ALIGN(size) : kmalloc_size_roundup(size));
	return p;
}

static struct gok_request request(size_t size, gfp_t gfp, int node, unsigned long caller)
{
	struct gok_request req = gok_request(size, gfp, GOK_AS_DROPIN, caller);

	req.nid = node;
	return req;
}

static noinline void *alloc_in_full(struct gok_heap *heap, size_t size, gfp_t gfp, int node,
				    unsigned long caller)
{
	struct gok_request req = request(size, gfp, node, caller);

	return gok_alloc(heap, &req);
}

/* Out of line, so that the fast path needs no stack frame. */
static noinline void *alloc_either(size_t size, gfp_t gfp, struct gok_heap *heap, int node,
				   unsigned int flags, unsigned long caller)
{
	enum gok_counter why = why_it_stays(heap, size, gfp, flags);

	if (why == MOVES)
		return alloc_in_full(heap, size, gfp, node, caller);
	return gok_auditing() ? pass_on_audited(why, size, gfp, node, flags, caller) :
				pass_on(size, gfp, node, flags);
}

/* The fast path is closed to any size that stays, and to all in a heap that has no slabs. */
static __always_inline void *alloc(struct gok_heap *heap, size_t size, gfp_t gfp, int node,
				   unsigned int flags)
{
	gok_might_alloc(gfp);
	if (gok_is_anywhere(node, gfp)) {
		if (gok_is_bare(heap, size, gfp, GOK_AS_DROPIN))
			return gok_alloc_plain(heap, size, gfp, GOK_AS_DROPIN, false);
		if (!gok_stays_for_flags(heap, gfp) && gok_is_plain(heap, size, gfp, 0))
			return gok_alloc_plain(heap, size, gfp, GOK_AS_DROPIN,
					       want_init_on_alloc(gfp));
	}
	return alloc_either(size, gfp, heap, node, flags, _RET_IP_);
}

/* The same, where the heap may be GOK_KERNEL_HEAP. */
static __always_inline void *alloc_or_keep(struct gok_heap *heap, size_t size, gfp_t gfp, int node,
					   unsigned int flags)
{
	if (unlikely(heap == GOK_KERNEL_HEAP || size > max_size(flags)))
		return alloc_either(size, gfp, heap, node, flags, _RET_IP_);
	return alloc(heap, size, gfp, node, flags);
}

/* The heap comes last, so that the other arguments stay where the slow path wants them. */
notrace void *gok_dropin_alloc(size_t size, gfp_t gfp, struct gok_heap *heap)
{
	return alloc(heap, size, gfp, NUMA_NO_NODE, 0);
}
EXPORT_SYMBOL_GPL(gok_dropin_alloc);

void *gok_dropin_alloc_node(size_t size, gfp_t gfp, struct gok_heap *heap, int node)
{
	return alloc(heap, size, gfp, node, 0);
}
EXPORT_SYMBOL_GPL(gok_dropin_alloc_node);

void *gok_dropin_kvmalloc(struct gok_heap *heap, size_t size, gfp_t gfp, int node)
{
	return alloc_or_keep(heap, size, gfp, node, GOK_MAY_MAP);
}
EXPORT_SYMBOL_GPL(gok_dropin_kvmalloc);

char *gok_dropin_kstrdup(struct gok_heap *heap, const char *s, size_t length, bool stop_at_nul,
			 gfp_t gfp)
{
	char *copy;

	if (!s)
		return NULL;
	if (stop_at_nul)
		length = strnlen(s, length);
	copy = alloc_or_keep(heap, size_add(length, 1), gfp, NUMA_NO_NODE, 0);
	if (copy) {
		memcpy(copy, s, length);
		copy[length] = '\0';
	}
	return copy;
}
EXPORT_SYMBOL_GPL(gok_dropin_kstrdup);

/* Resize what is ours or nobody's, moving it to the kernel if the request belongs there. */
static void *resize(struct gok_heap *heap, const void *p, size_t size, size_t align, gfp_t gfp,
		    int node, unsigned int flags, unsigned long caller)
{
	struct gok_object obj = {};
	struct gok_request req;
	void *new;

	/* A size that is a multiple of the alignment has it. */
	if (align && size <= INT_MAX)
		size = ALIGN(size, align);
	if (!ZERO_OR_NULL_PTR(p) && why_it_stays(heap, size, gfp, flags) == MOVES) {
		req = request(size, gfp, node, caller);
		return gok_realloc(p, &req);
	}
	if (!ZERO_OR_NULL_PTR(p) && !gok_check(p, GOK_CALL_REALLOC, caller, &obj))
		return NULL;
	new = alloc_either(size, gfp, heap, node, flags, caller);
	if (new && obj.span) {
		gok_object_allow(&obj, obj.size);
		memcpy(new, p, min(gok_guard_used(&obj), size));
		/* krealloc() shrinks in place, so its callers count on no copy being left. */
		gok_free(p, size && size <= obj.size ? GOK_CALL_FREE_SENSITIVE : GOK_CALL_FREE,
			 caller);
	}
	return new;
}

static bool is_kernels(const void *p)
{
	return !ZERO_OR_NULL_PTR(p) && !gokalloc_owns(p);
}

static noinline void *krealloc_rare(struct gok_heap *heap, const void *p, size_t size, size_t align,
				    gfp_t gfp, int node, unsigned long caller)
{
	return is_kernels(p) ? gok_kernel_krealloc(p, size, align, gfp, node) :
			       resize(heap, p, size, align, gfp, node, 0, caller);
}

void *gok_dropin_krealloc(struct gok_heap *heap, const void *p, size_t size, size_t align,
			  gfp_t gfp, int node)
{
	return krealloc_rare(heap, p, size, align, gfp, node, _RET_IP_);
}
EXPORT_SYMBOL_GPL(gok_dropin_krealloc);

/* Out of line, so that a call with NULL needs no stack frame. */
static noinline void *resize_live(struct gok_heap *heap, const void *p, size_t size, gfp_t gfp,
				  unsigned long caller)
{
	void *new;

	if (likely(why_it_stays(heap, size, gfp, 0) == MOVES) &&
	    gok_realloc_fast(p, size, gfp, GOK_AS_DROPIN, &new))
		return new;
	return krealloc_rare(heap, p, size, 0, gfp, NUMA_NO_NODE, caller);
}

/* krealloc() with no alignment or node asked for. */
void *gok_dropin_resize(struct gok_heap *heap, const void *p, size_t size, gfp_t gfp)
{
	if (!p)
		return alloc_or_keep(heap, size, gfp, NUMA_NO_NODE, 0);
	return resize_live(heap, p, size, gfp, _RET_IP_);
}
EXPORT_SYMBOL_GPL(gok_dropin_resize);

void *gok_dropin_kvrealloc(struct gok_heap *heap, const void *p, size_t old_size, size_t size,
			   size_t align, gfp_t gfp, int node)
{
	if (is_kernels(p))
		return gok_kernel_kvrealloc(p, old_size, size, align, gfp, node);
	/* The kvrealloc() that is told the old size never shrinks, not even to 0. */
	if (old_size && old_size >= size)
		return (void *)p;
	return resize(heap, p, size, align, gfp, node, GOK_MAY_MAP, _RET_IP_);
}
EXPORT_SYMBOL_GPL(gok_dropin_kvrealloc);

static noinline size_t ksize_rare(const void *p)
{
	struct gok_object obj;

	if (is_kernels(p))
		return ksize(p);
	if (ZERO_OR_NULL_PTR(p) || !gok_check(p, GOK_CALL_SIZE, _RET_IP_, &obj))
		return 0;
	/* The kernel's krealloc() may have grown it in place. */
	return obj.span->guarded && obj.span->slab ? gok_guard_give_slot(&obj) : goksize(p);
}

notrace size_t gok_dropin_ksize(const void *p)
{
	return gok_size_cached(p) ?: ksize_rare(p);
}
EXPORT_SYMBOL_GPL(gok_dropin_ksize);

const void *gok_dropin_not_leak(const void *p)
{
	if (gokalloc_owns(p))
		gok_not_leak(p);
	return p;
}
EXPORT_SYMBOL_GPL(gok_dropin_not_leak);

/* Free @p if it is ours, and say whether it was. */
static __always_inline bool free_ours(const void *p, enum gok_call call)
{
	if (call == GOK_CALL_FREE && gok_free_cached(p, GOK_LIVE))
		return true;
	if (!gok_arena_peek(p))
		return false;
	gok_free(p, call, _RET_IP_);
	return true;
}

/* The kernel is about to free @p, which is its own. */
static __always_inline void *passed_on(const void *p)
{
	return (void *)(gok_auditing() ? gok_audit_free(p) : p);
}

#define DEFINE_DROPIN_FREE(name, type, call)	\
notrace void gok_dropin_##name(type p)		\
{						\
	if (likely(p) && !free_ours(p, call))	\
		name(passed_on(p));		\
}						\
EXPORT_SYMBOL_GPL(gok_dropin_##name)

DEFINE_DROPIN_FREE(kfree, const void *, GOK_CALL_FREE);
DEFINE_DROPIN_FREE(kvfree, const void *, GOK_CALL_FREE);
DEFINE_DROPIN_FREE(kfree_const, const void *, GOK_CALL_FREE);
DEFINE_DROPIN_FREE(kfree_link, void *, GOK_CALL_FREE);
DEFINE_DROPIN_FREE(kfree_sensitive, const void *, GOK_CALL_FREE_SENSITIVE);

void gok_dropin_kvfree_sensitive(const void *p, size_t size)
{
	if (!free_ours(p, GOK_CALL_FREE_SENSITIVE))
		kvfree_sensitive(passed_on(p), size);
}
EXPORT_SYMBOL_GPL(gok_dropin_kvfree_sensitive);

bool gok_dropin_kfree_rcu(const void *p, size_t head_offset, size_t head_size)
{
	return gok_free_rcu_if_ours(passed_on(p), head_offset, head_size, _RET_IP_);
}
EXPORT_SYMBOL_GPL(gok_dropin_kfree_rcu);
