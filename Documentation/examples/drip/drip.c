// SPDX-License-Identifier: GPL-2.0
#include <linux/gokalloc.h>
#include <linux/module.h>
#include <linux/random.h>
#include <linux/workqueue.h>

#define ROUTES	200000

struct route {
	u32 number;
	char hops[92];
};

static struct gok_heap *heap;
static struct route **routes;

static noinline void route_learn(u32 number)
{
	struct route *route = gok_heap_zalloc(heap, sizeof(*route), GFP_KERNEL);

	gokfree(xchg(&routes[number], route));
}

static noinline void route_probe(u32 number, bool answered)
{
	struct route *probe = gok_heap_zalloc(heap, sizeof(*probe), GFP_KERNEL);

	if (!probe || !answered)
		return;
	probe->number = number;
	gokfree(xchg(&routes[number], probe));
}

static void refresh(struct work_struct *work)
{
	int i;

	for (i = 0; i < 100; i++) {
		route_learn(get_random_u32() % ROUTES);
		route_probe(get_random_u32() % ROUTES, i % 50);
	}
	schedule_delayed_work(to_delayed_work(work), HZ / 10);
}

static DECLARE_DELAYED_WORK(refresher, refresh);

static int __init drip_init(void)
{
	u32 number;

	heap = gok_heap_create("drip", NULL);
	if (IS_ERR(heap))
		return PTR_ERR(heap);
	routes = gok_heap_valloc(heap, ROUTES * sizeof(*routes), GFP_KERNEL | __GFP_ZERO);
	if (!routes) {
		gok_heap_destroy(heap);
		return -ENOMEM;
	}
	for (number = 0; number < ROUTES; number++)
		route_learn(number);
	schedule_delayed_work(&refresher, 0);
	return 0;
}
module_init(drip_init);

static void __exit drip_exit(void)
{
	u32 number;

	cancel_delayed_work_sync(&refresher);
	for (number = 0; number < ROUTES; number++)
		gokfree(routes[number]);
	gokfree(routes);
	gok_heap_destroy(heap);
}
module_exit(drip_exit);

MODULE_DESCRIPTION("An example that leaks slowly while it works, for the manual to find");
MODULE_LICENSE("GPL");
