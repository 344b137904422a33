/* A bounded queue of pointers for any number of producers and consumers.
 *
 * It is Michael and Scott's list with two locks: a dummy node at the head keeps producers and
 * consumers off each other's pointers. Two quotas count the slots, as semaphores would, but a
 * thread that need not wait usually touches only its own reserve.
 */
#ifndef BOUNDED_QUEUE_H
#define BOUNDED_QUEUE_H

#include "cnt.h"

#include <pthread.h>
#include <stdlib.h>

struct queue_node {
    struct queue_node *next;
    void *item;
};

struct queue {
    pthread_mutex_t head_lock;
    struct queue_node *head; /* the dummy; the oldest item is in the node after it */
    cnt_quota free_slots;    /* a push acquires one, and a pop releases it */
    cnt_quota filled_slots;  /* a pop acquires one, and a push releases it */
    pthread_mutex_t tail_lock;
    struct queue_node *tail;
};

/* CNT_OK, CNT_INVALID for a capacity of 0 or over CNT_LIMIT_MAX, or CNT_NO_MEMORY. */
static inline cnt_status queue_init(struct queue *queue, uint64_t capacity) {
    if (capacity == 0 || cnt_quota_init(&queue->free_slots, capacity) != CNT_OK ||
        cnt_quota_init(&queue->filled_slots, capacity) != CNT_OK)
        return CNT_INVALID;
    queue->head = queue->tail = calloc(1, sizeof *queue->head);
    if (!queue->head)
        return CNT_NO_MEMORY;
    pthread_mutex_init(&queue->head_lock, NULL);
    pthread_mutex_init(&queue->tail_lock, NULL);
    return cnt_acquire(&queue->filled_slots, capacity, 0); /* so that none is to be had yet */
}

/* Waits for a free slot: CNT_OK, CNT_TIMEOUT or CNT_NO_MEMORY. */
static inline cnt_status queue_push(struct queue *queue, void *item, uint64_t timeout_ns) {
    cnt_status status = cnt_acquire(&queue->free_slots, 1, timeout_ns);
    if (status != CNT_OK)
        return status;
    struct queue_node *node = malloc(sizeof *node);
    if (!node) {
        cnt_release(&queue->free_slots, 1);
        return CNT_NO_MEMORY;
    }
    *node = (struct queue_node){NULL, item};
    pthread_mutex_lock(&queue->tail_lock);
    queue->tail->next = node;
    queue->tail = node;
    pthread_mutex_unlock(&queue->tail_lock);
    /* A release happens before the acquire that gets its unit. That is what shows the node to a
     * consumer, which never takes the tail's lock, so `next` need not be atomic. */
    cnt_release(&queue->filled_slots, 1);
    return CNT_OK;
}

/* Waits for the oldest item: CNT_OK or CNT_TIMEOUT. */
static inline cnt_status queue_pop(struct queue *queue, void **item, uint64_t timeout_ns) {
    cnt_status status = cnt_acquire(&queue->filled_slots, 1, timeout_ns);
    if (status != CNT_OK)
        return status;
    pthread_mutex_lock(&queue->head_lock);
    struct queue_node *dummy = queue->head;
    queue->head = dummy->next; /* the item's node is the next dummy */
    *item = queue->head->item;
    pthread_mutex_unlock(&queue->head_lock);
    free(dummy);
    cnt_release(&queue->free_slots, 1);
    return CNT_OK;
}

/* Items that are still queued remain the caller's. */
static inline void queue_destroy(struct queue *queue) {
    for (struct queue_node *node = queue->head, *next; node; node = next) {
        next = node->next;
        free(node);
    }
    cnt_destroy(&queue->free_slots);
    cnt_destroy(&queue->filled_slots);
    pthread_mutex_destroy(&queue->head_lock);
    pthread_mutex_destroy(&queue->tail_lock);
}

#endif
