// What to do about each kind of problem. Other nodes tell only the kind, and not the message.

/** @type {Map<string, string>} */
const CURES = new Map([
  ["unreachable", "No path leads there. Check its host, its daemon and its links."],
  ["no-interface", "A configured link cannot be used. Correct its name, its address or its port."],
  ["hub-unresolved", "The name of a hub does not resolve. Correct [[uplink]], or that host's DNS."],
  ["hub-unreachable", "A hub does not answer. Check that it runs and that UDP reaches it, and read its log."],
  ["hub-full", "A hub takes no more neighbours. Raise its max_neighbors."],
  ["shared-segment", "Several nodes share one link. Use [[listen]] on one, and [[uplink]] on the others."],
  ["beyond-router", "A [[unicast]] link cannot cross a router. Use [[listen]] and [[uplink]]."],
  ["no-level", "It is cut off from the top. Check its links upward, and that the top has a level set."],
  ["flooding-stalled", "A link passes hellos but not data. Check its firewall and its MTU."],
  ["ties-refused", "It refuses what another node publishes. Check their origin keys and their limits."],
  ["duplicate-system-id", "Two nodes have one System ID. Give one of them another."],
  ["duplicate-name", "Two nodes have one name. Change node.name on one."],
  ["split-brain", "Nodes at the top give a key different values. Publish the same on each."],
  ["router-beneath", "A RIFT router is beneath it. Move the daemon to a leaf, or to ports of its own."],
  ["table-limit", "A node has no room for some entries. Raise its limits, or publish less."],
  ["clock-skew", "Its clock is far from a publisher's. Correct one of them."],
  ["old-neighbor", "A neighbour runs version 0.1, so the table does not cross that link. Upgrade it."],
  ["credential", "It refuses a neighbour, or is refused. Check the credentials at both ends."],
  ["storage", "It cannot write its state directory. Check that disk."],
]);

/** @param {string} kind */
export function cureFor(kind) {
  const details = kind === "unreachable" ? "" : " For the details, run rift-kvctl health there.";
  return (CURES.get(kind) ?? "") + details;
}
