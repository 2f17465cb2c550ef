package fleet

import (
	"cmp"
	"maps"
	"slices"
)

// spread gives each queue to an admin, so that their counts differ by at most
// one and as few queues move as can be. Every admin that knows the same leases
// comes to the same answer, so none has to lead.
func spread(admins []string, owners map[string]string) map[string]string {
	if len(admins) == 0 {
		return nil
	}
	held := map[string]int{}
	for _, admin := range owners {
		held[admin]++
	}
	// Those who hold most keep the queues that are left over.
	admins = slices.SortedFunc(slices.Values(admins), func(a, b string) int { return cmp.Or(cmp.Compare(held[b], held[a]), cmp.Compare(a, b)) })
	room := map[string]int{}
	for i, admin := range admins {
		if room[admin] = len(owners) / len(admins); i < len(owners)%len(admins) {
			room[admin]++
		}
	}

	targets := map[string]string{}
	var homeless []string
	for _, queue := range slices.Sorted(maps.Keys(owners)) {
		if admin := owners[queue]; room[admin] > 0 {
			targets[queue], room[admin] = admin, room[admin]-1
		} else {
			homeless = append(homeless, queue)
		}
	}
	for _, admin := range admins {
		for _, queue := range homeless[:room[admin]] {
			targets[queue] = admin
		}
		homeless = homeless[room[admin]:]
	}
	return targets
}
