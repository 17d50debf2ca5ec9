// SPDX-License-Identifier: GPL-2.0
/* A queue of packets in a heap of its own, capped at 16 MiB. This is what "make demo" runs. */
#include <linux/gokalloc.h>
#include <linux/module.h>
#include <linux/prandom.h>
#include <linux/sizes.h>

struct packet {
	struct list_head link;
	u8 data[];
};

static struct gok_heap *heap;
static LIST_HEAD(queue);

static void drop(struct packet *packet)
{
	list_del(&packet->link);
	gokfree(packet);
}

static void packets_exit(void)
{
	while (!list_empty(&queue))
		drop(list_first_entry(&queue, struct packet, link));
	gok_heap_destroy(heap);
}
module_exit(packets_exit);

static int __init packets_init(void)
{
	static const size_t lengths[] = { 60, 60, 60, 280, 550, 550, 1250, 1250 };
	struct gok_heap_opts opts = { .limit = SZ_16M };
	struct packet *packet, *next;
	struct rnd_state random;
	int i, queued = 4000;

	heap = gok_heap_create("packets", &opts);
	if (IS_ERR(heap))
		return PTR_ERR(heap);

	prandom_seed_state(&random, 1);
	for (i = 0; i < queued; i++) {
		size_t length = lengths[prandom_u32_state(&random) % ARRAY_SIZE(lengths)];

		if (i % 100 == 0)
			length = i % 1000 ? 9000 : 65000;
		packet = gok_heap_alloc(heap, struct_size(packet, data, length), GFP_KERNEL);
		if (!packet) {
			packets_exit();
			return -ENOMEM;
		}
		list_add_tail(&packet->link, &queue);
	}
	/* The older a packet is, the likelier it has been sent. */
	list_for_each_entry_safe(packet, next, &queue, link) {
		if (queued > 3000 && prandom_u32_state(&random) % 2000 < queued - 2600) {
			drop(packet);
			queued--;
		}
	}
	pr_info("packets: %d queued\n", queued);
	return 0;
}
module_init(packets_init);

MODULE_DESCRIPTION("A gokalloc client with a heap of its own");
MODULE_LICENSE("GPL");
