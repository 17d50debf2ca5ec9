// SPDX-License-Identifier: GPL-2.0
/*
 * Reading all the memory in which the kernel may keep a pointer. A module cannot list the
 * kernel's stacks, per-CPU areas or vmalloc areas, but every one of them lies in some page.
 * So we go by struct page, and read whatever is neither free, a user's, nor our own.
 *
 * We pin no page, so each may change hands as we judge it. That can only hide a leak. What is
 * unsafe to read is kept away as it is from /proc/kcore, and no read can fault.
 *
 * Below a sleeping task's stack pointer lies only what its earlier calls have left there, such as
 * the last object that it lost. So we leave that out, and also the reader's own stack and copy,
 * which have whatever it has just read.
 *
 * A page that the kernel has given to a hypervisor or to firmware stays mapped, and its struct
 * page is like any other. The new owner may answer a read by stopping the machine, so where
 * there can be such pages we read nothing.
 */
#include <linux/cc_platform.h>
#include <linux/memory.h>
#include <linux/memory_hotplug.h>
#include <linux/of.h>
#include <linux/sched/signal.h>
#include <linux/sched/task_stack.h>
#include <linux/security.h>
#include <linux/uaccess.h>
#include <linux/vmalloc.h>
#include <linux/xarray.h>

#include "base/fixalloc.h"
#include "diagnose/roots.h"
#include "pages/buddy.h"

#ifdef GOK_AMD_NB_H
#include GOK_AMD_NB_H
#endif
#if IS_ENABLED(CONFIG_HYPERV)
#include <asm/mshyperv.h>
#endif
#ifdef CONFIG_ARM64
#include <asm/virt.h>
#endif

/* The most pages that one call looks at. */
#define BATCH	512

/* For each page of a stack, by its number, the bytes at its start that are not in use. */
static DEFINE_XARRAY(dead_stacks);

/* Drivers give it DMA memory. Asking its own driver would make us depend on that module. */
static bool has_qcom_firmware(void)
{
	struct device_node *node = of_find_compatible_node(NULL, NULL, "qcom,scm");

	of_node_put(node);
	return node;
}

/* Why the kernel's memory must not be read, or NULL if it may. */
const char *gok_roots_forbidden(void)
{
	if (security_locked_down(LOCKDOWN_KCORE))
		return "the kernel's lockdown or security policy forbids reading its memory";
	if (cc_platform_has(CC_ATTR_MEM_ENCRYPT) && !cc_platform_has(CC_ATTR_HOST_MEM_ENCRYPT))
		return "this is a confidential guest, where a read of the wrong page is fatal";
	if (gok_is_pkvm_host())
		return "this is a pKVM host, where a read of the hypervisor's pages is fatal";
	if (gok_is_tdx_host())
		return "this is a TDX host, where a read of a private page may be fatal";
	if (gok_is_hyperv_host())
		return "this is a Hyper-V host, where a read of a deposited page may be fatal";
	if (has_qcom_firmware())
		return "this machine's Qualcomm firmware may own pages that are fatal to read";
#ifdef GOK_AMD_NB_H
	if (amd_nb_has_feature(AMD_NB_GART))
		return "this machine may have a GART aperture in its RAM, which is fatal to read";
#endif
	return NULL;
}

/* Memory that has gone offline may lose its struct pages next, so wait for our reader. */
static int memory_event(struct notifier_block *block, unsigned long action, void *unused)
{
	if (action == MEM_OFFLINE)
		synchronize_rcu();
	return NOTIFY_OK;
}

static struct notifier_block memory_notifier = { .notifier_call = memory_event };

/* There is one reader at a time. */
int gok_roots_open(void)
{
	return register_memory_notifier(&memory_notifier);
}

/* Our calls have left the addresses of objects below this one. An interrupt may cut in. */
static noinline __no_sanitize_address void wipe_dead_stack(void)
{
	unsigned long *word = end_of_stack(current) + 1;
	unsigned long *live = __builtin_frame_address(0) - 128;

	while (word < live)
		WRITE_ONCE(*word++, 0);
}

void gok_roots_close(void)
{
	wipe_dead_stack();
	unregister_memory_notifier(&memory_notifier);
	xa_destroy(&dead_stacks);
}

/* The caller holds RCU, which keeps the stack. With no memory for a note, all of it is read. */
static void note_dead_stack(struct task_struct *task)
{
	void *stack = READ_ONCE(task->stack), *at;
	size_t dead = gok_saved_sp(task) - (unsigned long)stack;
	struct page *page;

	if (task == current)
		dead = THREAD_SIZE;
	else if (!stack || task_is_running(task) || dead > THREAD_SIZE)
		return;
	for (at = stack; at < stack + dead; at += PAGE_SIZE) {
		page = is_vmalloc_addr(at) ? vmalloc_to_page(at) : virt_to_page(at);
		if (page && PAGE_ALIGNED(at))
			xa_store(&dead_stacks, page_to_pfn(page),
				 xa_mk_value(min_t(size_t, stack + dead - at, PAGE_SIZE)),
				 GFP_NOWAIT | __GFP_NOWARN);
	}
}

/* A task that wakes may put a pointer there. If that stays, the next pass will see it. */
static void note_dead_stacks(void)
{
	struct task_struct *process, *task;

	xa_destroy(&dead_stacks);
	rcu_read_lock();
	for_each_process_thread(process, task)
		note_dead_stack(task);
	rcu_read_unlock();
}

static bool is_user_page(struct page *page, struct page *head)
{
	return PageLRU(head) || PageHuge(head) || READ_ONCE(head->mapping) ||
	       atomic_read(&page->_mapcount) >= 0;
}

/* The struct page that @link lies in, if it does. The link may be any stale value. */
static struct page *page_of_link(struct list_head *link)
{
	struct page *page = list_entry(link, struct page, lru);

	return pfn_to_online_page(page_to_pfn(page)) == page ? page : NULL;
}

/* A free page on a per-CPU list has no type, but its neighbours there point back at it. */
static bool is_listed(struct page *page)
{
	struct page *next = page_of_link(READ_ONCE(page->lru.next));
	struct page *prev = page_of_link(READ_ONCE(page->lru.prev));

	return (next && next != page && READ_ONCE(next->lru.prev) == &page->lru) ||
	       (prev && prev != page && READ_ONCE(prev->lru.next) == &page->lru);
}

static bool is_root(struct gok_roots *roots, struct page *page)
{
	unsigned long pfn = roots->pfn, block_end = roots->block_end;
	struct page *head = compound_head(page);

	roots->block_end = 0;
	if (PageHWPoison(page) || gok_page_is_held(page))
		return false;
	if (PageSlab(head))
		return true;
	if (is_user_page(page, head))
		return false;
	/* No free page is compound, but one that is in use may have no references. */
	if (PageCompound(page))
		return true;
	/* The types are for pages that are free, offline, guards, page tables or swapped out. */
	if (page_has_type(page))
		return false;
	/* In a block that is not compound, only the first page has a reference. */
	if (page_ref_count(page) || PageReserved(page))
		block_end = pfn + BIT(__ffs(pfn | MAX_ORDER_NR_PAGES));
	else if (pfn >= block_end || is_listed(page))
		return false;
	roots->block_end = block_end;
	return true;
}

/* Blank out the frames of our metadata pools. Returns whether any other is left. */
static bool hide_metadata(void *copy, const void *from)
{
	bool left = false;
	size_t at;

	for (at = 0; at < PAGE_SIZE; at += GOK_FRAME_SIZE) {
		if (*(unsigned long *)(copy + at) == gok_fixalloc_signature(from + at))
			memset(copy + at, 0, GOK_FRAME_SIZE);
		else
			left = true;
	}
	return left;
}

static bool read_page(struct gok_roots *roots, void *copy)
{
	struct page *page = pfn_to_online_page(roots->pfn);
	bool read;

	if (!page || page_to_nid(page) != roots->nid || page == virt_to_page(copy))
		return false;
	/* The kernel's image and its early allocations are reserved, but so is the firmware's. */
	if (PageReserved(page) && !IS_ENABLED(CONFIG_UML) && !page_is_ram(roots->pfn))
		return false;
	preempt_disable();
	read = is_root(roots, page) &&
	       !copy_from_kernel_nofault(copy, page_address(page), PAGE_SIZE);
	preempt_enable();
	if (!read)
		return false;
	memset(copy, 0, xa_to_value(xa_load(&dead_stacks, roots->pfn)));
	roots->first_word = roots->pfn * (PAGE_SIZE / sizeof(long)) + 1;
	roots->is_slab = PageSlab(compound_head(page));
	return hide_metadata(copy, page_address(page));
}

static void enter_node(struct gok_roots *roots, int nid)
{
	*roots = (struct gok_roots){ .nid = nid };
	if (gok_roots_left(roots))
		roots->pfn = node_start_pfn(nid);
}

void gok_roots_start(struct gok_roots *roots)
{
	note_dead_stacks();
	enter_node(roots, first_online_node);
}

/* Move on some way. Returns true if that has copied a page to @copy. Sleeps. */
bool gok_roots_read(struct gok_roots *roots, void *copy)
{
	unsigned long end = min(node_end_pfn(roots->nid), roots->pfn + BATCH);
	bool read = false;

	if (roots->pfn >= end) {
		enter_node(roots, next_online_node(roots->nid));
		return false;
	}
	/* This keeps virtio-mem from unplugging a page. Its lock's shared side is not exported. */
	page_offline_begin();
	rcu_read_lock();
	for (; roots->pfn < end && !read; roots->pfn++)
		read = read_page(roots, copy);
	rcu_read_unlock();
	page_offline_end();
	return read;
}
