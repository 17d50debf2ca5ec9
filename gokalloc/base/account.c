// SPDX-License-Identifier: GPL-2.0
/* Getting pages in a heap's name: for its limit, its cgroup and /proc/meminfo. */
#include <linux/kmemleak.h>
#include <linux/memcontrol.h>
#include <linux/mm.h>
#include <linux/sched/mm.h>
#include <linux/sizes.h>
#include <linux/slab.h>

#include "base/account.h"
#include "base/sampler.h"

unsigned long gok_counter(const struct gok_account *account, enum gok_counter counter)
{
	unsigned long sum = 0;
	int cpu;

	if (counter >= GOK_NR_CPU_COUNTERS)
		return atomic_long_read(&account->counters[counter - GOK_NR_CPU_COUNTERS]);
	for_each_possible_cpu(cpu)
		sum += READ_ONCE(per_cpu_ptr(account->cpu, cpu)->counters[counter]);
	return sum;
}

/* The peak is noted here, since a charge may yet be refused by the kernel. */
void gok_release(struct gok_account *account, size_t bytes)
{
	long held, peak = atomic_long_read(&account->peak);

	gok_checkpoint(account);
	held = atomic_long_fetch_sub(bytes, &account->held);
	while (held > peak && !atomic_long_try_cmpxchg(&account->peak, &peak, held))
		;
	atomic_long_add(bytes, &account->released);
}

size_t gok_peak(const struct gok_account *account)
{
	return max_t(size_t, gok_held(account), atomic_long_read(&account->peak));
}

/* Whoever moves the tick on fills the ring. Only statistics can see that half done. */
void __gok_checkpoint(struct gok_account *account)
{
	unsigned long last = READ_ONCE(account->tick), now = jiffies / GOK_TICK, i;
	size_t held = gok_held(account);

	if (cmpxchg(&account->tick, last, now) != last)
		return;
	for (i = 0; i < min_t(unsigned long, now - last, GOK_NR_TICKS); i++)
		WRITE_ONCE(account->held_at[(now - i) % GOK_NR_TICKS], held);
}

/* That lies between the two oldest ticks. */
size_t gok_held_a_minute_ago(struct gok_account *account)
{
	unsigned long now = jiffies, tick = now / GOK_TICK, part = now % GOK_TICK;

	gok_checkpoint(account);
	return (READ_ONCE(account->held_at[(tick + 1) % GOK_NR_TICKS]) * (GOK_TICK - part) +
		READ_ONCE(account->held_at[(tick + 2) % GOK_NR_TICKS]) * part) / GOK_TICK;
}

/* With no node, the task's NUMA policy has its say. */
static struct page *pages_on(int nid, gfp_t gfp, unsigned int order)
{
	return nid == NUMA_NO_NODE ? alloc_pages(gfp, order) : alloc_pages_node(nid, gfp, order);
}

/* A heap's cgroup pays, whichever task or interrupt is running. */
static struct page *pages_for(struct mem_cgroup *memcg, int nid, gfp_t gfp, unsigned int order)
{
	struct mem_cgroup *old;
	struct page *page;

	if (likely(!memcg))
		return pages_on(nid, gfp, order);
	old = set_active_memcg(memcg);
	page = pages_on(nid, gfp | __GFP_ACCOUNT, order);
	set_active_memcg(old);
	return page;
}

static void *kmalloc_for(struct mem_cgroup *memcg, size_t size, int nid, gfp_t gfp)
{
	struct mem_cgroup *old = set_active_memcg(memcg);
	void *p = kvmalloc_node(size, gfp | (memcg ? __GFP_ACCOUNT : 0), nid);

	set_active_memcg(old);
	/* Its pointer may lie in a page of ours, where kmemleak does not look. */
	kmemleak_not_leak(p);
	return p;
}

struct page *gok_alloc_pages(struct gok_account *account, int nid, gfp_t gfp, unsigned int order)
{
	struct page *page = pages_for(account->memcg, nid, gfp, order);

	if (unlikely(!page))
		gok_count(account, GOK_KERNEL_REFUSALS, 1);
	return page;
}

/* Administrators look for a module's objects under SUnreclaim, where kmalloc() puts them. */
void gok_count_unreclaimable(int nid, long pages)
{
	/* The kernel takes the change in bytes, and cuts it to an int. */
	const long most = SZ_1G / PAGE_SIZE;
	long step;

	for (; pages; pages -= step) {
		step = clamp(pages, -most, most);
		mod_node_page_state(NODE_DATA(nid), NR_SLAB_UNRECLAIMABLE_B, step * PAGE_SIZE);
	}
}

/* An aligned frame for metadata. Where that is part of a page, kmalloc() shares the page out. */
void *__gok_meta_frame(struct mem_cgroup *memcg, int nid, gfp_t gfp)
{
	struct page *page;

	if (GOK_PAGE_FRAMES > 1)
		return kmalloc_for(memcg, GOK_FRAME_SIZE, nid, gfp);
	page = pages_for(memcg, nid, gfp, 0);
	if (!page)
		return NULL;
	gok_count_unreclaimable(page_to_nid(page), 1);
	return page_address(page);
}

/* The same, charged. Its owner calls gok_meta_frame_free(), and uncharges it. */
void *gok_meta_frame(struct gok_account *account, int nid, gfp_t gfp)
{
	void *frame;

	if (!gok_charge_meta(account, GOK_FRAME_SIZE, gfp))
		return NULL;
	frame = __gok_meta_frame(account->memcg, nid, gok_meta_gfp(gfp));
	if (frame)
		return frame;
	gok_uncharge_meta(account, GOK_FRAME_SIZE);
	gok_count(account, GOK_KERNEL_REFUSALS, 1);
	return NULL;
}

/* A scan for leaks reads free slab objects, but no free page. */
void gok_meta_frame_free(void *frame)
{
	if (GOK_PAGE_FRAMES > 1)
		return kfree_sensitive(frame);
	gok_count_unreclaimable(page_to_nid(virt_to_page(frame)), -1);
	free_page((unsigned long)frame);
}

static size_t meta_size(size_t size)
{
	return size > KMALLOC_MAX_CACHE_SIZE ? PAGE_ALIGN(size) : kmalloc_size_roundup(size);
}

/* Metadata from kmalloc(): small items, and what a heap has one of. */
void *gok_meta_alloc(struct gok_account *account, size_t size, int nid, gfp_t gfp)
{
	void *p;

	if (!gok_charge_meta(account, meta_size(size), gfp))
		return NULL;
	p = kmalloc_for(account->memcg, size, nid, gok_meta_gfp(gfp) | (gfp & __GFP_ZERO));
	if (p)
		return p;
	gok_uncharge_meta(account, meta_size(size));
	gok_count(account, GOK_KERNEL_REFUSALS, 1);
	return NULL;
}

/* It is wiped, since the addresses that it has would hide leaks from a scan. */
void gok_meta_free(struct gok_account *account, const void *p, size_t size)
{
	if (p)
		gok_release_meta(account, meta_size(size));
	kvfree_sensitive(p, size);
}

/* On failure the caller still calls gok_account_destroy(), as for every tier. */
int gok_account_init(struct gok_account *account, const char *name,
		     const struct gok_heap_opts *opts)
{
	strscpy(account->name, name, sizeof(account->name));
	account->limit = opts->limit ?: SIZE_MAX;
	account->reserve = opts->reserve;
	account->flags = opts->flags;
	account->tick = jiffies / GOK_TICK;
	INIT_LIST_HEAD(&account->unused_arenas);
	if (opts->flags & GOK_HEAP_ACCOUNT)
		account->memcg = get_mem_cgroup_from_mm(current->mm);

	if (!gok_charge_meta(account, num_possible_cpus() * sizeof(*account->cpu), GFP_KERNEL))
		return -ENOMEM;
	account->cpu = alloc_percpu(struct gok_account_cpu);
	if (!account->cpu)
		return -ENOMEM;
	gok_sampler_init(account);
	return 0;
}

void gok_account_destroy(struct gok_account *account)
{
	free_percpu(account->cpu);
	mem_cgroup_put(account->memcg);
}
