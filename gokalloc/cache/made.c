// SPDX-License-Identifier: GPL-2.0
/*
 * Classes that are made at run time, for object caches. Each takes one of the
 * heap's free class numbers, and from then on is served as any other class is.
 */
#include "cache/reserve.h"

static DEFINE_MUTEX(made_mutex);

u64 gok_class_allocs(struct gok_caches *caches, unsigned int class)
{
	struct gok_central *central;
	struct gok_cache *cache;
	u64 allocs = atomic64_read(gok_past_allocs(caches, class));

	rcu_read_lock();
	gok_for_each_cache_rcu(caches, cache) {
		central = gok_central(cache, class);
		/* A statistic. */
		allocs += gok_bin_pops(central) + data_race(central->direct_allocs);
	}
	rcu_read_unlock();
	return allocs;
}

static struct gok_class *free_class(struct gok_caches *caches)
{
	struct gok_class *made = caches->made_classes;
	unsigned int i;

	lockdep_assert_held(&made_mutex);
	if (!made) {
		made = gok_meta_zalloc(caches->account, GOK_MADE_CLASSES_BYTES);
		if (!made)
			return ERR_PTR(-ENOMEM);
		/* Pairs with smp_load_acquire() in gok_nr_classes(). */
		smp_store_release(&caches->made_classes, made);
	}
	for (i = 0; i < GOK_NR_MADE_CLASSES; i++) {
		if (rcu_access_pointer(made[i].name))
			continue;
		made[i].id = GOK_NR_CLASSES + i;
		if (gok_reserve_add_class(caches->reserve, &made[i]))
			return ERR_PTR(-ENOMEM);
		return &made[i];
	}
	return ERR_PTR(-ENOSPC);
}

/* A class like @wanted, with a number and a span length. Returns an ERR_PTR on failure. */
const struct gok_class *gok_class_make(struct gok_caches *caches, const struct gok_class *wanted)
{
	struct gok_class *class;

	mutex_lock(&made_mutex);
	class = free_class(caches);
	if (!IS_ERR(class)) {
		WRITE_ONCE(class->size, wanted->size);
		class->frames = 0;
		gok_class_shape(class);
		class->align_order = wanted->align_order;
		class->typesafe = wanted->typesafe;
		class->ctor = wanted->ctor;
		/* Pairs with rcu_dereference() of the name, in reports and debugfs. */
		rcu_assign_pointer(class->name, rcu_dereference_raw(wanted->name));
	}
	mutex_unlock(&made_mutex);
	return class;
}

/* The class has no span left. Its name must outlive a grace period. Sleeps. */
void gok_class_unmake(struct gok_caches *caches, const struct gok_class *class)
{
	struct gok_cache *cache;
	bool binned;
	u64 allocs;
	int cpu;

	/* A bin can lose its slots and keep its capacity, which is counted by the class's size. */
	for_each_possible_cpu(cpu) {
		rcu_read_lock();
		cache = READ_ONCE(*per_cpu_ptr(caches->cpus, cpu));
		binned = READ_ONCE(gok_central(cache, class->id)->capacity);
		rcu_read_unlock();
		if (binned)
			gok_drain_cpu(caches, cpu, MAX_SCHEDULE_TIMEOUT);
	}
	mutex_lock(&made_mutex);
	/* The next class with this number counts from 0. */
	allocs = gok_class_allocs(caches, class->id);
	atomic64_sub(allocs, gok_past_allocs(caches, class->id));
	WRITE_ONCE(caches->unmade_allocs, caches->unmade_allocs + allocs);
	RCU_INIT_POINTER(caches->made_classes[class->id - GOK_NR_CLASSES].name, NULL);
	mutex_unlock(&made_mutex);
}
