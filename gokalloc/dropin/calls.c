// SPDX-License-Identifier: GPL-2.0
/* Drop-in mode: the kmalloc families, for a module that does not know it is on gokalloc. */
#include <linux/module.h>
#include <linux/vmalloc.h>

#include "api/realloc.h"
#include "dropin/dropin.h"
#include "pages/buddy.h"

/* kmalloc() aligns to the largest power of two that divides the size, even past a page. */
static struct gok_request request(size_t size, size_t align, gfp_t gfp, int node,
				  unsigned int flags, unsigned long caller)
{
	struct gok_request req = gok_request(size, gfp, flags, caller);
	size_t natural = size & -size;

	req.align = !(flags & GOK_MAY_MAP) && natural > PAGE_SIZE ? max(align, natural) : align;
	req.nid = node;
	return req;
}

static void *alloc_either(struct gok_heap *heap, const struct gok_request *req)
{
	size_t size = req->size <= INT_MAX ? ALIGN(req->size, req->align ?: 1) : req->size;
	void *p;

	if (!gok_for_kernel(heap, req->gfp))
		return gok_alloc(gok_heap_or_default(heap), req);
	p = req->flags & GOK_MAY_MAP ? kvmalloc_node(size, req->gfp, req->nid) :
				       kmalloc_node(size, req->gfp, req->nid);
	/* The kernel's tracepoint has named us, and not the module. */
	if (gok_auditing())
		gok_dropin_count(req->caller,
				 heap == GOK_KERNEL_HEAP ? GOK_STAYED_KEPT : GOK_STAYED_FLAGS, p,
				 is_vmalloc_addr(p) ? PAGE_ALIGN(size) :
						      kmalloc_size_roundup(size));
	return p;
}

/* Out of line, so that the fast path needs no stack frame. */
static noinline void *alloc_rare(struct gok_heap *heap, size_t size, gfp_t gfp, int node,
				 unsigned int flags, unsigned long caller)
{
	struct gok_request req = request(size, 0, gfp, node, flags, caller);

	return alloc_either(heap, &req);
}

static __always_inline void *alloc(struct gok_heap *heap, size_t size, gfp_t gfp, int node,
				   unsigned int flags)
{
	bool for_kernel = gok_for_kernel(heap, gfp);

	if (for_kernel && !flags && !gok_auditing())
		return kmalloc_node(size, gfp, node);
	if (unlikely(for_kernel || !gok_is_anywhere(node, gfp) || !(size % (2 * PAGE_SIZE))))
		return alloc_rare(heap, size, gfp, node, flags, _RET_IP_);
	return gok_alloc_fast(gok_heap_or_default(heap), size, gfp, flags);
}

void *gok_dropin_kmalloc(struct gok_heap *heap, size_t size, gfp_t gfp, int node)
{
	return alloc(heap, size, gfp, node, 0);
}
EXPORT_SYMBOL_GPL(gok_dropin_kmalloc);

void *gok_dropin_kvmalloc(struct gok_heap *heap, size_t size, gfp_t gfp, int node)
{
	return alloc(heap, size, gfp, node, GOK_MAY_MAP);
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
	copy = alloc(heap, size_add(length, 1), gfp, NUMA_NO_NODE, 0);
	if (copy) {
		memcpy(copy, s, length);
		copy[length] = '\0';
	}
	return copy;
}
EXPORT_SYMBOL_GPL(gok_dropin_kstrdup);

/* Resize what is ours or nobody's, moving it to the kernel if the request belongs there. */
static void *resize(struct gok_heap *heap, const void *p, struct gok_request *req)
{
	struct gok_object obj = {};
	void *new;

	if (!ZERO_OR_NULL_PTR(p) && !gok_for_kernel(heap, req->gfp))
		return gok_realloc(p, req);
	if (!ZERO_OR_NULL_PTR(p) && !gok_check(p, GOK_CALL_REALLOC, req->caller, &obj))
		return NULL;
	new = alloc_either(heap, req);
	if (new && obj.span) {
		gok_object_allow(&obj, obj.size);
		memcpy(new, p, min(obj.size, req->size));
		gok_free(p, GOK_CALL_FREE, req->caller);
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
	struct gok_request req = request(size, align, gfp, node, 0, caller);

	return is_kernels(p) ? gok_kernel_krealloc(p, size, align, gfp, node) :
			       resize(heap, p, &req);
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

	if (likely(!gok_for_kernel(heap, gfp) && size % (2 * PAGE_SIZE)) &&
	    gok_realloc_fast(p, size, gfp, &new))
		return new;
	return krealloc_rare(heap, p, size, 0, gfp, NUMA_NO_NODE, caller);
}

/* krealloc() with no alignment or node asked for. */
void *gok_dropin_resize(struct gok_heap *heap, const void *p, size_t size, gfp_t gfp)
{
	if (!p)
		return alloc(heap, size, gfp, NUMA_NO_NODE, 0);
	return resize_live(heap, p, size, gfp, _RET_IP_);
}
EXPORT_SYMBOL_GPL(gok_dropin_resize);

void *gok_dropin_kvrealloc(struct gok_heap *heap, const void *p, size_t old_size, size_t size,
			   size_t align, gfp_t gfp, int node)
{
	struct gok_request req = request(size, align, gfp, node, GOK_MAY_MAP, _RET_IP_);

	if (is_kernels(p))
		return gok_kernel_kvrealloc(p, old_size, size, align, gfp, node);
	/* The kvrealloc() that is told the old size never shrinks, not even to 0. */
	return old_size && old_size >= size ? (void *)p : resize(heap, p, &req);
}
EXPORT_SYMBOL_GPL(gok_dropin_kvrealloc);

static noinline size_t ksize_rare(const void *p)
{
	return is_kernels(p) ? ksize(p) : goksize(p);
}

notrace size_t gok_dropin_ksize(const void *p)
{
	return gok_size_cached(p) ?: ksize_rare(p);
}
EXPORT_SYMBOL_GPL(gok_dropin_ksize);

bool gok_dropin_owns_page(const struct page *page)
{
	return gok_page_is_held(page);
}
EXPORT_SYMBOL_GPL(gok_dropin_owns_page);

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
DEFINE_DROPIN_FREE(vfree, const void *, GOK_CALL_FREE);
DEFINE_DROPIN_FREE(kfree_const, const void *, GOK_CALL_FREE);
DEFINE_DROPIN_FREE(kfree_link, void *, GOK_CALL_FREE);
DEFINE_DROPIN_FREE(kfree_sensitive, const void *, GOK_CALL_FREE_SENSITIVE);

bool gok_dropin_free_if_ours(const void *p)
{
	return free_ours(p, GOK_CALL_FREE);
}
EXPORT_SYMBOL_GPL(gok_dropin_free_if_ours);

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

bool gok_dropin_kfree_nolock(const void *p, size_t head_offset)
{
	if (!gok_arena_peek(p))
		return false;
	gok_free_rcu_nolock(p, head_offset, _RET_IP_);
	return true;
}
EXPORT_SYMBOL_GPL(gok_dropin_kfree_nolock);
