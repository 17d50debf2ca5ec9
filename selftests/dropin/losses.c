// SPDX-License-Identifier: GPL-2.0
/* What the kernel may assume of any kmalloc() pointer, one case for each assumption. */
#include <linux/kfence.h>
#include <linux/kthread.h>
#include <linux/mm.h>
#include <linux/net.h>
#include <linux/skbuff.h>
#include <linux/uaccess.h>

#include "../../gokalloc/base/compat.h"
#include "cases.h"

static void *objects[256];

#define for_each_object(i)	for (i = 0; i < ARRAY_SIZE(objects); i++)
#define for_each_size(size) \
	for (size = 1; size <= KMALLOC_MAX_CACHE_SIZE; size += size / 16 + 1)

static void make_objects(size_t size)
{
	int i;

	for_each_object(i)
		objects[i] = memset(kmalloc(size, GFP_KERNEL), FILL, size);
}

/* Nobody may have touched those that are left. */
static void free_objects(size_t size)
{
	int i;

	for_each_object(i) {
		expect(!objects[i] || !memchr_inv(objects[i], FILL, size));
		kfree(objects[i]);
	}
}

static void a_key_is_wiped_alone(void)
{
	unsigned long *key;
	int i, word;

	make_objects(96);
	for (i = 0; i < ARRAY_SIZE(objects); i += 7) {
		key = xchg(&objects[i], NULL);
		kernel_kfree_sensitive(key);
		/* Nothing else on this CPU can take the slot and leave these very bytes. */
		for (word = 0; word < 96 / sizeof(long) && !is_kfence_address(key); word++)
			expect(READ_ONCE_NOCHECK(key[word]) != REPEAT_BYTE(FILL));
	}
	free_objects(96);
}

static void a_table_is_resized_whole(void)
{
	size_t size;
	u8 *table;
	int i;

	make_objects(112);
	for (i = 0; i < ARRAY_SIZE(objects); i += 7) {
		size = 113 + 40 * i;
		table = kernel_krealloc(xchg(&objects[i], NULL), size, GFP_KERNEL);
		expect(!memchr_inv(table, FILL, 112));
		memset(table, 0, size);
		kfree(table);
	}
	free_objects(112);
}

/* So is one that a module leaves to be zeroed as it grows, though that may be in place. */
static void a_zeroed_table_grows_zeroed(void)
{
	size_t size;
	u8 *table;

	for_each_size(size) {
		kfree(memset(kmalloc(size + 1, GFP_KERNEL), FILL, size + 1));
		table = kzalloc(size, GFP_KERNEL);
		table = kernel_krealloc(table, size + 1, GFP_KERNEL | __GFP_ZERO);
		expect(!memchr_inv(table, 0, size + 1));
		kernel_kfree(table);
	}
	for_each_size(size) {
		kfree(memset(kmalloc(size + 200, GFP_KERNEL), FILL, size + 200));
		table = kzalloc(size, GFP_KERNEL);
		table = kernel_krealloc(table, size + 1, GFP_KERNEL | __GFP_ZERO);
		table = krealloc(xchg(&table, NULL), size + 200, GFP_KERNEL);
		expect(!memchr_inv(table, 0, size + 1));
		kfree(table);
	}
}

/* An object that filled its slot has nothing else to bring along. */
static void a_full_table_grows_by_zeros(void)
{
	int i;

	make_objects(64);
	for_each_object(i) {
		objects[i] = krealloc(xchg(&objects[i], NULL), 256, GFP_KERNEL | __GFP_ZERO);
		expect(!memchr_inv(objects[i] + 64, 0, 256 - 64));
	}
	free_objects(64);
}

/* The kernel frees nothing here, so nothing tells of what it has done. */
static void room_from_the_kernel_may_be_used(void)
{
	int i;

	make_objects(97);
	for_each_object(i)
		objects[i] = memset(kernel_krealloc(objects[i], 100, GFP_KERNEL), FILL, 100);
	free_objects(100);
}

static void each_object_is_slab_memory_in_one_folio(void)
{
	struct folio *folio;
	size_t size;
	int i;

	for_each_size(size) {
		for (i = 0; i < 40; i++) {
			objects[i] = kmalloc(size, GFP_KERNEL);
			folio = virt_to_folio(objects[i]);
			expect(folio_test_slab(folio));
			expect(virt_to_folio(objects[i] + size - 1) == folio);
			expect(!sendpage_ok(virt_to_head_page(objects[i])));
			expect(kernel_ksize(objects[i]) >= size && ksize(objects[i]) >= size);
		}
		while (i--)
			kfree(objects[i]);
	}
}

static void kvmalloc_serves_every_size(void)
{
	size_t size;
	void *p;

	for (size = 1; size < 4 * PAGE_SIZE; size += size / 16 + 1) {
		p = kvmalloc(size, GFP_KERNEL);
		expect(p);
		kernel_kvfree(p);
	}
}

static void each_object_is_aligned_as_kmalloc_s_are(void)
{
	size_t size, align;
	int i;

	for (size = 8; size <= 4 * PAGE_SIZE; size += size < 512 ? 8 : size < SZ_8K ? 64 : 512) {
		align = is_power_of_2(size) ? size : clamp(size & -size, 16UL, PAGE_SIZE);
		for (i = 0; i < 4; i++) {
			objects[i] = kmalloc(size, GFP_KERNEL);
			/* kmalloc()'s debugging aids keep only what it promises on paper. */
			expect(IS_ALIGNED((unsigned long)objects[i], align) ||
			       (!gokalloc_owns(objects[i]) && !is_power_of_2(size)));
		}
		while (i--)
			kfree(objects[i]);
	}
}

static void a_reference_keeps_a_large_object_s_bytes(void)
{
	const size_t size = 4 * PAGE_SIZE;
	void *p = memset(kmalloc(size, GFP_KERNEL), FILL, size);
	struct page *page = virt_to_page(p);
	int i;

	expect(!gokalloc_owns(p));
	/* Newer kernels allow no such reference, and KASAN no look at the bytes. */
	if (!sendpage_ok(page) || IS_ENABLED(CONFIG_KASAN))
		return kfree(p);
	get_page(page);
	kfree(p);
	for (i = 0; i < 16; i++)
		objects[i] = kzalloc(size, GFP_KERNEL);
	expect(!memchr_inv(page_address(page), FILL, size));
	while (i--)
		kfree(objects[i]);
	put_page(page);
}

static void a_socket_buffer_is_built_on_an_object(void)
{
#ifdef CONFIG_NET
	unsigned int smallest;
	struct sk_buff *skb;
	int i;

	make_objects(1500);
	for (i = 0; i < ARRAY_SIZE(objects); i += 3) {
		skb = slab_build_skb(xchg(&objects[i], NULL));
		expect(skb_tailroom(skb) >= 1024);
		skb_put_zero(skb, skb_tailroom(skb));
		consume_skb(skb);
	}
	free_objects(1500);
	/* Some kernels would free a head of the smallest size to the network's own cache. */
	skb = alloc_skb(1, GFP_KERNEL);
	smallest = skb_end_offset(skb);
	consume_skb(skb);
	for (i = 513; i <= 768; i++) {
		skb = slab_build_skb(kmalloc(i, GFP_KERNEL));
		expect(skb_end_offset(skb) != smallest || !gokalloc_owns(skb->head));
		consume_skb(skb);
	}
#else
	skip();
#endif
}

/* The script reads the log. */
static void an_object_is_dumped(void)
{
	void *p = kmalloc(200, GFP_KERNEL);

	pr_info("gok_slabs: the object is");
	mem_dump_obj(p + 24);
	kfree(p);
}

struct deed {
	void (*fn)(void *p, size_t size);
	void *p;
	size_t size;
	struct completion begun;
	bool survived;
};

static int do_deed(void *arg)
{
	struct deed *deed = arg;

	complete(&deed->begun);
	deed->fn(deed->p, deed->size);
	deed->survived = true;
	return 0;
}

/* Whether the kernel lets a thread do that. */
static bool survives(void (*fn)(void *p, size_t size), void *p, size_t size)
{
	struct deed deed = { fn, p, size, COMPLETION_INITIALIZER_ONSTACK(deed.begun) };
	struct task_struct *task = kthread_create(do_deed, &deed, "gok_deed");

	get_task_struct(task);
	wake_up_process(task);
	wait_for_completion(&deed.begun);
	kthread_stop(task);
	put_task_struct(task);
	return deed.survived;
}

/* The check comes before the copy, which then fails. */
static void copy_out(void *p, size_t size)
{
	expect(copy_to_user(NULL, p, size));
}

/* An Oops would turn lockdep off for the tests that follow. */
#define MAY_OOPS	(!IS_ENABLED(CONFIG_LOCKDEP))

static void usercopy_is_hardened(void)
{
	struct kmem_cache *cache;
	void *p;

	if (!MAY_OOPS || !IS_ENABLED(CONFIG_HARDENED_USERCOPY))
		return skip();
	p = kmalloc(64, GFP_KERNEL);
	expect(survives(copy_out, p, 64) && !survives(copy_out, p, 128));
	kfree(p);
	p = kmalloc(7000, GFP_KERNEL);
	expect(survives(copy_out, p, 7000));
	kfree(p);
	/* SLUB might merge a plainer cache with one that allows copies. */
	cache = kmem_cache_create("gok_private", 64, 0, SLAB_TYPESAFE_BY_RCU, NULL);
	p = kmem_cache_alloc(cache, GFP_KERNEL);
	expect(!survives(copy_out, p, 8));
	kmem_cache_free(cache, p);
	kmem_cache_destroy(cache);
}

static void duplicate(void *unused, size_t size)
{
	static u8 source[100];

	kfree(kmemdup(source, size, GFP_KERNEL));
}

static void kmemdup_is_fortified(void)
{
	if (!MAY_OOPS || !IS_ENABLED(CONFIG_FORTIFY_SOURCE))
		return skip();
	expect(survives(duplicate, NULL, 100) && !survives(duplicate, NULL, 128));
}

const struct test_case loss_cases[] = {
	CASE(a_key_is_wiped_alone), CASE(a_table_is_resized_whole),
	CASE(a_full_table_grows_by_zeros), CASE(room_from_the_kernel_may_be_used),
	CASE(a_zeroed_table_grows_zeroed), CASE(each_object_is_slab_memory_in_one_folio),
	CASE(each_object_is_aligned_as_kmalloc_s_are), CASE(kvmalloc_serves_every_size),
	CASE(a_reference_keeps_a_large_object_s_bytes), CASE(a_socket_buffer_is_built_on_an_object),
	CASE(an_object_is_dumped), CASE(usercopy_is_hardened), CASE(kmemdup_is_fortified),
	{}
};
