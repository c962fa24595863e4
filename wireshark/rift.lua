-- A Wireshark dissector for RIFT (RFC 9692), its keys (RFC 9992) and the fabric table of rift-kvd.
-- Copy this one file to the folder that `tshark -G folders` calls Global Lua Plugins.
-- SPDX-License-Identifier: MIT OR Apache-2.0

-- Wireshark comes with Lua 5.2 to 5.4, which share no bit operators, so this file uses none.

local rift = Proto("rift", "Routing in Fat Trees")

local MAGIC = "\xa1\xf7"
local MAJOR_VERSION = 8
local LIE_PORT, FLOOD_PORT, HUB_PORT = 914, 915, 10914
-- The lifetime in the envelope of every packet that is not a TIE.
local NO_LIFETIME = 0xffffffff
-- A message of the fabric table is the value of this key, in a Key-Value TIE whose number has this top byte.
local MESSAGE_KEY, KEY_VALUE_TIE, MESSAGE_TIES = 0x01ffffff, 7, 0x7f
-- The length of a page with no entry, and of one with the longest entry and the most expired names.
local MIN_PAGE, MAX_PAGE = 25, 25 + 4 * 128 + 13 + 255 + 1048576
-- How deep an unknown field may nest. The daemon has the same limit.
local MAX_SKIP_DEPTH = 32

---- The schema. generate.py writes this section from proto/schema: do not edit it. ----

-- A member is { number, name, type }. A type is a name, or { "list" or "set", element }, or { "map", key, value }.
local enums, structs, unions = {}, {}, {}
-- BEGIN SCHEMA
enums.HierarchyIndications = {
  [0] = "leaf_only",
  [1] = "leaf_only_and_leaf_2_leaf_procedures",
  [2] = "top_of_fabric",
}
enums.AddressFamilyType = {
  [0] = "Illegal",
  [1] = "AddressFamilyMinValue",
  [2] = "IPv4",
  [3] = "IPv6",
  [4] = "AddressFamilyMaxValue",
}
structs.IEEE802_1ASTimeStampType = {
  { 1, "as_sec", "i64", required = true },
  { 2, "as_nsec", "i32" },
}
enums.TieDirectionType = {
  [0] = "Illegal",
  [1] = "South",
  [2] = "North",
  [3] = "DirectionMaxValue",
}
enums.TIETypeType = {
  [0] = "Illegal",
  [1] = "TIETypeMinValue",
  [2] = "NodeTIEType",
  [3] = "PrefixTIEType",
  [4] = "PositiveDisaggregationPrefixTIEType",
  [5] = "NegativeDisaggregationPrefixTIEType",
  [6] = "PGPrefixTIEType",
  [7] = "KeyValueTIEType",
  [8] = "ExternalPrefixTIEType",
  [9] = "PositiveExternalDisaggregationPrefixTIEType",
  [10] = "TIETypeMaxValue",
}
structs.IPv4PrefixType = {
  { 1, "address", "IPv4Address", required = true },
  { 2, "prefixlen", "i8", required = true },
}
structs.IPv6PrefixType = {
  { 1, "address", "IPv6Address", required = true },
  { 2, "prefixlen", "i8", required = true },
}
unions.IPPrefixType = {
  { 1, "ipv4prefix", "IPv4PrefixType" },
  { 2, "ipv6prefix", "IPv6PrefixType" },
}
structs.PrefixSequenceType = {
  { 1, "timestamp", "IEEE802_1ASTimeStampType", required = true },
  { 2, "transactionid", "i8" },
}
structs.NodeCapabilities = {
  { 1, "protocol_minor_version", "i16", required = true, default = 0 },
  { 2, "flood_reduction", "bool", default = true },
  { 3, "hierarchy_indications", "HierarchyIndications" },
}
structs.LinkCapabilities = {
  { 1, "bfd", "bool", default = true },
  { 2, "ipv4_forwarding_capable", "bool", default = true },
}
structs.Neighbor = {
  { 1, "originator", "SystemIDType", required = true },
  { 2, "remote_id", "i32", required = true },
}
structs.LIEPacket = {
  { 1, "name", "string" },
  { 2, "local_id", "i32", required = true },
  { 3, "flood_port", "i16", required = true, default = 915 },
  { 4, "link_mtu_size", "i32", default = 1400 },
  { 5, "link_bandwidth", "i32", default = 100 },
  { 6, "neighbor", "Neighbor" },
  { 7, "pod", "i32", default = 0 },
  { 10, "node_capabilities", "NodeCapabilities", required = true },
  { 11, "link_capabilities", "LinkCapabilities" },
  { 12, "holdtime", "i16", required = true, default = 3 },
  { 13, "label", "i32" },
  { 21, "not_a_ztp_offer", "bool", default = false },
  { 22, "you_are_flood_repeater", "bool", default = true },
  { 23, "you_are_sending_too_quickly", "bool", default = false },
  { 24, "instance_name", "string" },
  { 35, "fabric_id", "i16", default = 1 },
  { 9992, "rift_kvd", "RiftKvdFields" },
}
structs.RiftKvdFields = {
  { 1, "is_level_adrift", "bool", default = false },
  { 2, "table_session", "i64", default = 0 },
  { 3, "certificate", { "list", "i8" } },
  { 4, "answers", "Answer" },
  { 5, "complaint", "string" },
  { 6, "token", "Token" },
}
structs.Challenge = {
  { 1, "token", "Token", required = true },
  { 2, "is_full", "bool", default = false },
  { 3, "complaint", "string" },
}
structs.Token = {
  { 1, "issued", "i64", required = true },
  { 2, "tag", "i64", required = true },
}
structs.Piece = {
  { 1, "number", "i16", required = true },
  { 2, "index", "i16", required = true },
  { 3, "count", "i16", required = true },
  { 4, "bytes", "binary", required = true },
}
structs.Answer = {
  { 1, "system_id", "SystemIDType", required = true },
  { 2, "nonce", "i16", required = true },
}
structs.TIEID = {
  { 1, "direction", "TieDirectionType", required = true },
  { 2, "originator", "SystemIDType", required = true },
  { 3, "tietype", "TIETypeType", required = true },
  { 4, "tie_nr", "i32", required = true },
}
structs.TIEHeader = {
  { 2, "tieid", "TIEID", required = true },
  { 3, "seq_nr", "i64", required = true },
  { 10, "origination_time", "IEEE802_1ASTimeStampType" },
  { 12, "origination_lifetime", "i32" },
}
structs.TIEHeaderWithLifeTime = {
  { 1, "header", "TIEHeader", required = true },
  { 2, "remaining_lifetime", "i32", required = true },
}
structs.TIDEPacket = {
  { 1, "start_range", "TIEID", required = true },
  { 2, "end_range", "TIEID", required = true },
  { 3, "headers", { "list", "TIEHeaderWithLifeTime" }, required = true },
}
structs.TIREPacket = {
  { 1, "headers", { "set", "TIEHeaderWithLifeTime" }, required = true },
}
structs.LinkIDPair = {
  { 1, "local_id", "i32", required = true },
  { 2, "remote_id", "i32", required = true },
  { 10, "platform_interface_index", "i32" },
  { 11, "platform_interface_name", "string" },
  { 12, "trusted_outer_security_key", "i8" },
  { 13, "bfd_up", "bool" },
  { 14, "address_families", { "set", "AddressFamilyType" } },
}
structs.NodeNeighborsTIEElement = {
  { 1, "level", "i8", required = true },
  { 3, "cost", "i32", default = 1 },
  { 4, "link_ids", { "set", "LinkIDPair" } },
  { 5, "bandwidth", "i32", default = 100 },
}
structs.NodeFlags = {
  { 1, "overload", "bool", default = false },
}
structs.NodeTIEElement = {
  { 1, "level", "i8", required = true },
  { 2, "neighbors", { "map", "SystemIDType", "NodeNeighborsTIEElement" }, required = true },
  { 3, "capabilities", "NodeCapabilities", required = true },
  { 4, "flags", "NodeFlags" },
  { 5, "name", "string" },
  { 6, "pod", "i32" },
  { 7, "startup_time", "i64" },
  { 10, "miscabled_links", { "set", "i32" } },
  { 12, "same_plane_tofs", { "set", "SystemIDType" } },
  { 20, "fabric_id", "i16", default = 1 },
  { 9992, "certificate", { "list", "i8" } },
}
structs.PrefixAttributes = {
  { 2, "metric", "i32", required = true, default = 1 },
  { 3, "tags", { "set", "i64" } },
  { 4, "monotonic_clock", "PrefixSequenceType" },
  { 6, "loopback", "bool", default = false },
  { 7, "directly_attached", "bool", default = true },
  { 10, "from_link", "i32" },
  { 12, "label", "i32" },
}
structs.PrefixTIEElement = {
  { 1, "prefixes", { "map", "IPPrefixType", "PrefixAttributes" }, required = true },
}
structs.KeyValueTIEElementContent = {
  { 1, "targets", "KeyValueTargetType", default = 0 },
  { 2, "value", "binary" },
}
structs.KeyValueTIEElement = {
  { 1, "keyvalues", { "map", "KeyIDType", "KeyValueTIEElementContent" }, required = true },
}
unions.TIEElement = {
  { 1, "node", "NodeTIEElement" },
  { 2, "prefixes", "PrefixTIEElement" },
  { 3, "positive_disaggregation_prefixes", "PrefixTIEElement" },
  { 5, "negative_disaggregation_prefixes", "PrefixTIEElement" },
  { 6, "external_prefixes", "PrefixTIEElement" },
  { 7, "positive_external_disaggregation_prefixes", "PrefixTIEElement" },
  { 9, "keyvalues", "KeyValueTIEElement" },
}
structs.TIEPacket = {
  { 1, "header", "TIEHeader", required = true },
  { 2, "element", "TIEElement", required = true },
}
unions.PacketContent = {
  { 1, "lie", "LIEPacket" },
  { 2, "tide", "TIDEPacket" },
  { 3, "tire", "TIREPacket" },
  { 4, "tie", "TIEPacket" },
  { 9992, "challenge", "Challenge" },
  { 9993, "piece", "Piece" },
}
structs.PacketHeader = {
  { 1, "major_version", "i8", required = true, default = 8 },
  { 2, "minor_version", "i16", required = true, default = 0 },
  { 3, "sender", "SystemIDType", required = true },
  { 4, "level", "i8" },
}
structs.ProtocolPacket = {
  { 1, "header", "PacketHeader", required = true },
  { 2, "content", "PacketContent", required = true },
  { 9992, "seal", { "list", "i8" } },
}
structs.SystemIdentifierKV = {
  { 1, "system_id", "SystemIDType", required = true },
  { 2, "level", "i8" },
}
structs.StreamName = {
  { 1, "publisher", "SystemIDType", required = true },
  { 2, "topic", "string", required = true },
}
structs.StreamPosition = {
  { 1, "run", "i64", required = true },
  { 2, "seq", "i64", required = true },
  { 3, "fingerprint", "i64", required = true },
}
structs.StreamSeal = {
  { 1, "root", "binary", required = true },
  { 2, "signature", "binary", required = true },
}
structs.StreamOffer = {
  { 1, "stream", "StreamName", required = true },
  { 2, "run", "i64", required = true },
  { 3, "seq", "i64", required = true },
  { 4, "entries", "i32", required = true },
  { 5, "ring_hops", "i8", required = true },
  { 6, "is_cut_short", "bool", required = true },
  { 7, "seal", "StreamSeal" },
}
structs.StreamRequest = {
  { 1, "stream", "StreamName", required = true },
  { 2, "position", "StreamPosition" },
}
structs.TransferStart = {
  { 1, "lane", "i8", required = true },
  { 2, "offer", "StreamOffer", required = true },
  { 3, "publisher_name", "string", required = true },
  { 4, "start", "StreamPosition" },
  { 5, "through", "i64", required = true },
  { 6, "base", "StreamPosition" },
  { 7, "bytes", "i64", required = true },
  { 8, "slots", "i32", required = true },
  { 9, "length", "i64", required = true },
}
structs.TransferData = {
  { 1, "lane", "i8", required = true },
  { 2, "pages", "binary", required = true },
}
structs.LaterRun = {
  { 1, "stream", "StreamName", required = true },
  { 2, "run", "i64", required = true },
  { 3, "seq", "i64" },
  { 4, "seal", "StreamSeal" },
}
structs.ServiceMode = {
  { 1, "pushes", "bool", required = true },
  { 2, "offers_own", "bool", required = true },
}
structs.TopicDigest = {
  { 1, "topic", "string", required = true },
  { 2, "digest", "binary", required = true },
}
structs.PageNotice = {
  { 1, "topic", "string", required = true },
  { 2, "serial", "i64", required = true },
  { 3, "id", "binary", required = true },
}
structs.PagePull = {
  { 1, "topic", "string", required = true },
  { 2, "after", "i64", required = true },
}
structs.PagePart = {
  { 1, "is_last", "bool", required = true },
  { 2, "bytes", "binary", required = true },
}
unions.TableRecord = {
  { 1, "offer", "StreamOffer" },
  { 2, "gone", "StreamName" },
  { 3, "request", "StreamRequest" },
  { 4, "transfer", "TransferStart" },
  { 5, "data", "TransferData" },
  { 6, "outdated", "LaterRun" },
  { 7, "want", "string" },
  { 8, "unwant", "string" },
  { 9, "ask", "bool" },
  { 10, "answered", "bool" },
  { 11, "mode", "ServiceMode" },
  { 12, "listed_yours", "bool" },
  { 13, "settled", "bool" },
  { 14, "digest", "TopicDigest" },
  { 15, "notice", "PageNotice" },
  { 16, "held", { "list", "binary" } },
  { 17, "pull", "PagePull" },
  { 18, "part", "PagePart" },
  { 19, "delivered", "bool" },
  { 20, "pulled", "string" },
  { 21, "taken", "binary" },
  { 22, "compare", "bool" },
  { 23, "certificate", "binary" },
  { 24, "refused", "string" },
}
structs.TableMessage = {
  { 1, "from_session", "i64", required = true },
  { 2, "to_session", "i64", required = true },
  { 3, "number", "i64", required = true },
  { 4, "records", { "list", "TableRecord" }, required = true },
}
structs.EntryFacts = {
  { 1, "is_deletion", "bool", required = true },
  { 2, "seen_version", "i64", required = true },
  { 3, "seen_origin", "SystemIDType", required = true },
}
structs.LastingHead = {
  { 1, "writer", "SystemIDType", required = true },
  { 2, "writer_name", "string", required = true },
  { 3, "user", "string", required = true },
  { 4, "topic", "string", required = true },
  { 5, "facts", { "list", "EntryFacts" }, required = true },
  { 6, "certificate", "binary" },
}
structs.SyncReceipt = {
  { 1, "prefix", "string", required = true },
  { 2, "overrides", { "list", "string" }, required = true },
  { 3, "digest", "binary" },
  { 4, "has_failed", "bool", required = true },
  { 5, "message", "string", required = true },
}
structs.MemberRecord = {
  { 1, "system_id", "SystemIDType", required = true },
  { 2, "name", "string", required = true },
  { 3, "level", "i8" },
  { 4, "version", "string", required = true },
  { 5, "labels", { "map", "string", "string" }, required = true },
  { 6, "problems", { "list", "string" }, required = true },
  { 7, "has_left", "bool", required = true },
  { 8, "since", "i64", required = true },
  { 9, "written", "i64", required = true },
  { 10, "is_converged", "bool", default = false },
  { 11, "receipts", { "list", "SyncReceipt" } },
}
-- END SCHEMA

---- Fields ----

-- The type codes of Thrift's binary protocol.
local STOP, BOOL, I8, DOUBLE, I16, I32, I64, STRING, STRUCT, MAP, SET, LIST, UUID =
  0, 2, 3, 4, 6, 8, 10, 11, 12, 13, 14, 15, 16
local SIZES = { [BOOL] = 1, [I8] = 1, [DOUBLE] = 8, [I16] = 2, [I32] = 4, [I64] = 8, [UUID] = 16 }
local COLLECTIONS = { list = LIST, set = SET, map = MAP }

-- RFC 9692 7: Thrift's signed integers stand for unsigned ones.
local SCALARS = {
  bool = { BOOL, ftypes.BOOLEAN },
  i8 = { I8, ftypes.UINT8, base.DEC },
  i16 = { I16, ftypes.UINT16, base.DEC },
  i32 = { I32, ftypes.UINT32, base.DEC },
  i64 = { I64, ftypes.UINT64, base.DEC },
  string = { STRING, ftypes.STRING },
  binary = { STRING, ftypes.BYTES },
  SystemIDType = { I64, ftypes.UINT64, base.HEX },
  KeyIDType = { I32, ftypes.UINT32, base.HEX },
  KeyValueTargetType = { I64, ftypes.UINT64, base.HEX },
  IPv4Address = { I32, ftypes.IPv4 },
  IPv6Address = { STRING, ftypes.IPv6 },
}

-- A filter's name is the path through the schema, less these members, which only wrap others.
local WRAPPERS = { header = true, headers = true, content = true, element = true, tieid = true, records = true }
local SHORTER_PATHS = { ["rift.tie.keyvalues"] = "rift.kv" }
-- The schema has no names for the keys of its maps.
local MAP_KEY_NAMES = { neighbors = "system_id", prefixes = "prefix", keyvalues = "key_id" }

local fields = {}

local function new_field(path, label, ftype, value_names, number_base)
  fields[path] = fields[path] or ProtoField.new(label, path, ftype, value_names, number_base)
  return fields[path]
end

-- Says how to read one place in a packet, and makes the fields of all that is beneath it.
local function new_place(path, name, idl_type)
  local place = { name = name, idl_type = idl_type }
  local scalar = SCALARS[idl_type] or enums[idl_type] and SCALARS.i32
  if scalar then
    place.code, place.field = scalar[1], new_field(path, name, scalar[2], enums[idl_type], scalar[3])
  elseif idl_type[1] == "map" then
    local key_name = MAP_KEY_NAMES[name]
    place.code, place.key = MAP, new_place(path .. "." .. key_name, key_name, idl_type[2])
    place.element = new_place(path, name, idl_type[3])
  elseif idl_type[1] then
    place.code, place.element = COLLECTIONS[idl_type[1]], new_place(path, name, idl_type[2])
  else
    place.code, place.is_union, place.members, place.by_number = STRUCT, unions[idl_type] ~= nil, {}, {}
    for index, spec in ipairs(structs[idl_type] or unions[idl_type]) do
      -- Each kind of Prefix TIE and of Key-Value TIE is a struct around one map.
      local is_wrapper = WRAPPERS[spec[2]] or idl_type:find("TIEElement$") and #(structs[idl_type] or {}) == 1
      local member_path = is_wrapper and path or path .. "." .. spec[2]
      member_path = SHORTER_PATHS[member_path] or member_path
      local member = new_place(member_path, spec[2], spec[3])
      if not member.field and not is_wrapper and member.code == STRUCT then
        member.field = new_field(member_path, spec[2], ftypes.NONE)
      end
      member.required, member.default = spec.required, spec.default
      place.members[index], place.by_number[spec[1]] = member, member
    end
  end
  return place
end

local PACKET = new_place("rift", "packet", "ProtocolPacket")
local TIE_BREAK = new_place("rift.tie_break", "tie_break", "SystemIdentifierKV")
local MESSAGE = new_place("rift.table", "table", "TableMessage")
TIE_BREAK.field = new_field("rift.tie_break", "Tie-break value", ftypes.NONE)
MESSAGE.field = new_field("rift.table", "Table message", ftypes.NONE)
for name, spec in pairs({
  is_repeat = { "The capture has had this message before", ftypes.NONE },
  page = { "Page", ftypes.NONE },
  ["page.slot"] = { "slot", ftypes.UINT32, base.DEC },
  ["page.seq"] = { "seq", ftypes.UINT64, base.DEC },
  ["page.tied_until"] = { "tied_until", ftypes.UINT64, base.DEC },
  ["page.expired"] = { "CRC-32 of an expired name", ftypes.UINT32, base.HEX },
  publisher = { "publisher", ftypes.UINT64, base.HEX },
  topic = { "topic", ftypes.STRING },
  name = { "name", ftypes.STRING },
  version = { "version", ftypes.UINT64, base.DEC },
  value = { "value", ftypes.BYTES },
}) do
  new_field("rift.table." .. name, spec[1], spec[2], nil, spec[3])
end
new_field("rift.kv.key", "key", ftypes.STRING)
new_field("rift.unknown_field", "Field that schema 8.0 lacks", ftypes.UINT16, nil, base.DEC)
for name, spec in pairs({
  magic = { "Magic number", ftypes.UINT16, base.HEX },
  packet_number = { "Packet number", ftypes.UINT16, base.DEC },
  major_version = { "Major version", ftypes.UINT8, base.DEC },
  outer_key_id = { "Outer key ID", ftypes.UINT8, base.DEC },
  outer_fingerprint = { "Outer fingerprint", ftypes.BYTES },
  nonce_local = { "Local nonce", ftypes.UINT16, base.DEC },
  nonce_remote = { "Remote nonce", ftypes.UINT16, base.DEC },
  remaining_lifetime = { "Remaining lifetime", ftypes.UINT32, base.DEC },
  origin_key_id = { "Origin key ID", ftypes.UINT24, base.DEC },
  origin_fingerprint = { "Origin fingerprint", ftypes.BYTES },
}) do
  new_field("rift.envelope." .. name, spec[1], spec[2], nil, spec[3])
end
rift.fields = fields

local function new_expert(name, text, group, severity)
  return ProtoExpert.new("rift." .. name, text, expert.group[group], expert.severity[severity])
end

local experts = {
  malformed = new_expert("malformed", "Malformed packet", "MALFORMED", "ERROR"),
  illegal_key = new_expert("illegal_key", "No part of a key may be 0 (RFC 9992 2)", "PROTOCOL", "WARN"),
  bad_value = new_expert("bad_value", "The value does not suit its key", "PROTOCOL", "WARN"),
  bad_page = new_expert("bad_page", "Malformed page", "PROTOCOL", "WARN"),
}
rift.experts = experts

---- Reading bytes ----

-- Ends the reading of a packet or a value. Any other error is a fault of this file, and Wireshark shows it as one.
local function refuse(why)
  error({ why = why })
end

-- Returns the result of `read`, or nil and why it refused.
local function attempt(read, ...)
  local succeeded, result = pcall(read, ...)
  if succeeded then
    return result
  elseif type(result) == "table" then
    return nil, result.why
  end
  error(result, 0)
end

local Reader = {}
Reader.__index = Reader

function Reader.new(tvb)
  return setmetatable({ tvb = tvb, offset = 0, limit = tvb:len() }, Reader)
end

function Reader:take(length)
  if length > self.limit - self.offset then
    refuse("the packet ends early")
  end
  self.offset = self.offset + length
  return self.tvb(self.offset - length, length)
end

function Reader:number(length)
  return self:take(length):uint()
end

-- The type code of a collection's elements. An empty collection may have any that exists, or 0 or 1 for none.
function Reader:element_code()
  local code = self:number(1)
  if not (code <= 1 or SIZES[code] or code >= STRING and code <= LIST) then
    refuse(code .. " is not a type of Thrift's binary protocol")
  end
  return code
end

function Reader:is_at(bytes)
  return #bytes <= self.limit - self.offset and self.tvb:raw(self.offset, #bytes) == bytes
end

-- An item that begins here. Its length is set once its end is known.
function Reader:open(tree, field)
  return tree:add(field, self.tvb(self.offset, 0))
end

function Reader:label(tree, text)
  return tree:add(self.tvb(self.offset, 0), text)
end

function Reader:skip(code, depth)
  if depth > MAX_SKIP_DEPTH then
    refuse("nested too deeply")
  elseif SIZES[code] or code == STRING then
    self:take(SIZES[code] or self:number(4))
  elseif code == STRUCT then
    for member_code in self:members() do
      self:skip(member_code, depth + 1)
    end
  elseif code == MAP or code == SET or code == LIST then
    local key_code, element_code = code == MAP and self:element_code(), self:element_code()
    for _ = 1, self:number(4) do
      if key_code then
        self:skip(key_code, depth + 1)
      end
      self:skip(element_code, depth + 1)
    end
  else
    refuse(code .. " is not a type of Thrift's binary protocol")
  end
end

-- Iterates over the type code and the number of each member of a struct.
function Reader:members()
  return function()
    local code = self:number(1)
    if code ~= STOP then
      return code, self:number(2)
    end
  end
end

---- Texts, as rift-kvctl writes them ----

local KEY_TYPES = { "experimental", "well-known", "oui" }
local TIE_TYPES = {
  [2] = "node",
  [3] = "prefix",
  [4] = "positive-disaggregation",
  [5] = "negative-disaggregation",
  [6] = "policy-guided-prefix",
  [7] = "key-value",
  [8] = "external-prefix",
  [9] = "positive-external-disaggregation",
}
local DIRECTIONS = { "south", "north" }

local function hex(number)
  return "0x" .. number:tohex()
end

local function printable(text)
  return (text:gsub("[\0-\31\127]", function(character)
    return string.format("\\x%02x", character:byte())
  end))
end

local function count(number, noun)
  return string.format("%d %s%s", number, noun, number == 1 and "" or "s")
end

-- The text of a key, and whether it is legal. Only types 1 and 2 have sub-types (RFC 9992 2.1).
local function key_text(range)
  local key_type, identifier = range(0, 1):uint(), range(1, 3):uint()
  local type_text = KEY_TYPES[key_type] or key_type
  if key_type == 1 or key_type == 2 then
    local sub_type, sub_identifier = range(1, 1):uint(), range(2, 2):uint()
    return string.format("%s/%d/%d", type_text, sub_type, sub_identifier), sub_type ~= 0 and sub_identifier ~= 0
  elseif key_type == 3 then
    return "oui/" .. range(1, 3):bytes():tohex(true, "-"), identifier ~= 0
  end
  return string.format("%s/%d", type_text, identifier), key_type ~= 0 and identifier ~= 0
end

local function raw(range)
  return range and range:len() > 0 and range:bytes():raw() or ""
end

local function utf8_text(range)
  return range:len() > 0 and range:string(ENC_UTF_8) or ""
end

local function value_text(range)
  local bytes = raw(range)
  return #bytes <= 64 and not bytes:find("[^ -~]") and '"' .. bytes .. '"' or count(#bytes, "byte")
end

local function audience(target)
  return target == UInt64(0) and "all nodes" or target == UInt64.max() and "the leaves" or hex(target)
end

local function tie_id_text(id)
  local direction = DIRECTIONS[id.direction] or id.direction
  local tie_type = TIE_TYPES[id.tietype] or "type-" .. id.tietype
  return string.format("%s/%s/%s/%d", direction, hex(id.originator), tie_type, id.tie_nr)
end

local function tie_header_text(header)
  return string.format("%s, sequence %s", tie_id_text(header.tieid), tostring(header.seq_nr))
end

local function prefix_text(prefix)
  return string.format("%s/%d", prefix.address, prefix.prefixlen)
end

local function stream_text(stream)
  return string.format('"%s" of %s', stream.topic, hex(stream.publisher))
end

-- What stands beside a struct's name, so that it need not be opened.
local SUMMARIES = {
  TIEID = tie_id_text,
  TIEHeader = tie_header_text,
  TIEHeaderWithLifeTime = function(entry)
    return string.format("%s, lifetime %d s", tie_header_text(entry.header), entry.remaining_lifetime)
  end,
  IPPrefixType = function(prefix)
    local known = prefix.ipv4prefix or prefix.ipv6prefix
    return known and prefix_text(known) or "of an unknown family"
  end,
  SystemIdentifierKV = function(identifier)
    return hex(identifier.system_id)
  end,
  TableMessage = function(message)
    return string.format("table message %s, %s", tostring(message.number), count(#message.records, "record"))
  end,
  TableRecord = function(record)
    local kind, content = next(record)
    local stream = type(content) == "table" and (content.publisher and content or (content.offer or content).stream)
    local topic = type(content) == "table" and content.topic or kind ~= "taken" and content
    local subject = stream and stream_text(stream) or type(topic) == "string" and '"' .. topic .. '"'
    return (kind or "of an unknown type") .. (subject and " " .. subject or "")
  end,
  StreamName = stream_text,
}

local function packet_text(packet)
  local sender, content = hex(packet.header.sender), packet.content
  if content.lie then
    local name, neighbor = content.lie.name, content.lie.neighbor
    return string.format("LIE from %s%s, level %s, MTU %d, hears %s", sender, name and " (" .. name .. ")" or "",
      packet.header.level or "undefined", content.lie.link_mtu_size, neighbor and hex(neighbor.originator) or "no one")
  elseif content.tide or content.tire then
    local headers = (content.tide or content.tire).headers
    return string.format("%s from %s, %s", content.tide and "TIDE" or "TIRE", sender, count(#headers, "header"))
  elseif content.tie then
    return "TIE " .. tie_header_text(content.tie.header)
  elseif content.challenge then
    return "challenge from " .. sender .. (content.challenge.is_full and ", which is full" or "")
  elseif content.piece then
    local piece = content.piece
    return string.format("piece %d of %d of TIE packet %d from %s", piece.index + 1, piece.count, piece.number, sender)
  end
  return "a packet of an unknown type from " .. sender
end

---- Thrift values. Each function adds what it reads to the tree, and returns it. ----

local read_value

local function read_scalar(reader, tree, place)
  local range = reader:take(SIZES[place.code] or reader:number(4))
  local idl_type = place.idl_type
  if idl_type == "string" then
    local text = utf8_text(range)
    tree:add(place.field, range, text)
    return printable(text)
  elseif idl_type == "IPv6Address" then
    -- The schema allows any length.
    if range:len() ~= 16 then
      tree:add(range, "address of " .. count(range:len(), "byte"))
      return "?"
    end
    tree:add(place.field, range)
    return tostring(range:ipv6())
  end
  local item = tree:add(place.field, range)
  if idl_type == "binary" or idl_type == "KeyIDType" then
    return range
  elseif idl_type == "IPv4Address" then
    return tostring(range:ipv4())
  elseif idl_type == "KeyValueTargetType" and audience(range:uint64()) ~= hex(range:uint64()) then
    item:append_text(" (" .. audience(range:uint64()) .. ")")
  end
  return place.code == I64 and range:uint64() or range:uint()
end

-- The daemon's rules for a member that is left out. Some peers leave a required map out of a purge, and that passes.
-- A packet must state its version, though the schema has a default for it.
local function add_defaults(reader, tree, place, values)
  for _, member in ipairs(place.members) do
    if values[member.name] == nil then
      if member.default ~= nil and place.idl_type ~= "PacketHeader" then
        values[member.name] = member.code == I64 and UInt64(member.default) or member.default
        tree:add(member.field, reader.tvb(reader.offset - 1, 0), values[member.name]):set_generated()
      elseif member.required and member.code ~= MAP then
        refuse("required field " .. member.name .. " is missing")
      end
    end
  end
end

local function read_members(reader, tree, place)
  local values = {}
  for code, number in reader:members() do
    local member, start = place.by_number[number], reader.offset - 3
    if not member then
      reader:skip(code, 1)
      tree:add(fields["rift.unknown_field"], reader.tvb(start, reader.offset - start), number)
    elseif code ~= member.code then
      refuse(member.name .. " has the wrong wire type")
    elseif place.is_union and next(values) then
      refuse(place.name .. " has two members")
    else
      values[member.name] = read_value(reader, tree, member)
    end
  end
  add_defaults(reader, tree, place, values)
  -- Only the ends of a TIDE's range may lie outside the two directions.
  if place.name == "tieid" then
    reader.tie_id = DIRECTIONS[values.direction] and values or refuse("direction has an illegal value")
  end
  return values
end

local function read_struct(reader, tree, place)
  local start, summary = reader.offset, SUMMARIES[place.idl_type]
  local item = place.field and reader:open(tree, place.field) or reader:label(tree, place.name)
  local values = read_members(reader, item, place)
  item:set_len(reader.offset - start)
  if summary then
    item:append_text(": " .. summary(values))
  end
  return values
end

---- The table's messages, and the pages that they add up to. docs/table.md has the layout of a page. ----

-- A capture may lack, repeat or reorder messages. So each transfer is followed by itself, from the message that
-- begins it, for as long as the next message is known. That is done once, as Wireshark first reads the frames in order.

-- By session and number: where a message first came, its steps, the transfers that wait for the next message, and
-- the pages and faults that it brought to light.
local messages = {}

function rift.init()
  messages = {}
end

-- What the records do to the lanes, as plain values that outlast the frame.
local function steps_of(records)
  local steps = {}
  for _, record in ipairs(records) do
    local start, data = record.transfer, record.data
    if start then
      steps[#steps + 1] = { lane = start.lane, stream = start.offer.stream, length = start.length:tonumber() }
    elseif data then
      steps[#steps + 1] = { lane = data.lane, bytes = raw(data.pages) }
    end
  end
  return steps
end

-- Takes in more bytes, and adds the pages that they complete to `pages`.
local function extend(transfer, bytes, pages)
  if #bytes > transfer.missing then
    refuse("a transfer's length has an illegal value")
  end
  local rest = transfer.partial .. bytes
  while #rest >= 4 do
    local a, b, c, d = rest:byte(1, 4)
    local length = ((a * 256 + b) * 256 + c) * 256 + d
    if length < MIN_PAGE or length > MAX_PAGE then
      refuse("a page's length has an illegal value")
    elseif length > #rest then
      break
    end
    pages[#pages + 1] = { stream = transfer.stream, bytes = rest:sub(1, length) }
    rest = rest:sub(length + 1)
  end
  transfer.partial, transfer.missing = rest, transfer.missing - #bytes
  if transfer.missing == 0 and #rest > 0 then
    refuse("it ends early")
  end
end

-- Applies a step to the transfers that are under way. A step that begins a transfer only ends the lane's last one.
local function go_on(lanes, step, found)
  local transfer = lanes[step.lane]
  lanes[step.lane] = nil
  if transfer and step.bytes then
    local _, why = attempt(extend, transfer, step.bytes, found.pages)
    found.faults[#found.faults + 1] = why
    lanes[step.lane] = not why and transfer.missing > 0 and transfer or nil
  end
end

-- `id_at` gives the ID of the message that is so many after this one.
local function follow(found, id_at)
  local lanes, before = {}, messages[id_at(-1)]
  if before then
    lanes, before.waiting = before.waiting, {}
  end
  for _, step in ipairs(found.steps) do
    go_on(lanes, step, found)
    if step.stream and step.length > 0 then
      lanes[step.lane] = { stream = step.stream, missing = step.length, partial = "" }
    end
  end
  -- The transfers that begin in these messages were followed when those came.
  local last, ahead = found, 1
  while next(lanes) and messages[id_at(ahead)] do
    last, ahead = messages[id_at(ahead)], ahead + 1
    for _, step in ipairs(last.steps) do
      go_on(lanes, step, found)
    end
  end
  for lane, transfer in pairs(lanes) do
    last.waiting[lane] = transfer
  end
end

local function read_entry(reader, tree)
  local start, item = reader.offset, reader:label(tree, "entry")
  local name_length, value_length = reader:number(1), reader:number(4)
  item:add(fields["rift.table.version"], reader:take(8))
  local name, value = reader:take(name_length), reader:take(value_length)
  item:add(fields["rift.table.name"], name, utf8_text(name))
  item:add(fields["rift.table.value"], value)
  item:set_len(reader.offset - start)
  item:set_text(printable(utf8_text(name)) .. " = " .. value_text(value))
end

local function read_page(page, tree)
  local reader = Reader.new(ByteArray.new(page.bytes, true):tvb("Page"))
  local item = tree:add(fields["rift.table.page"], reader.tvb())
  item:append_text(": " .. stream_text(page.stream))
  item:add(fields["rift.table.publisher"], reader.tvb(0, 0), page.stream.publisher):set_generated()
  item:add(fields["rift.table.topic"], reader.tvb(0, 0), page.stream.topic):set_generated()
  reader:take(4)
  item:add(fields["rift.table.page.slot"], reader:take(4))
  item:add(fields["rift.table.page.seq"], reader:take(8))
  item:add(fields["rift.table.page.tied_until"], reader:take(8))
  for _ = 1, reader:number(1) do
    item:add(fields["rift.table.page.expired"], reader:take(4))
  end
  while reader.offset < reader.limit do
    read_entry(reader, item)
  end
end

local function read_message(reader, tree, packet)
  local place = packet.frame .. " " .. reader.offset
  local message = read_struct(reader, tree, MESSAGE)
  local session = hex(packet.tie_id.originator) .. hex(message.from_session) .. hex(message.to_session)
  local function id_at(distance)
    return session .. hex(distance < 0 and message.number - -distance or message.number + distance)
  end
  local found = messages[id_at(0)]
  if not found then
    found = { place = place, steps = steps_of(message.records), waiting = {}, pages = {}, faults = {} }
    follow(found, id_at)
    messages[id_at(0)] = found
  end
  if found.place ~= place then
    reader:open(tree, fields["rift.table.is_repeat"]):set_generated()
  else
    for _, page in ipairs(found.pages) do
      if select(2, attempt(read_page, page, tree)) then
        tree:add_proto_expert_info(experts.bad_page, "Malformed page: it ends early")
      end
    end
    for _, why in ipairs(found.faults) do
      tree:add_proto_expert_info(experts.bad_page, "Malformed page: " .. why)
    end
  end
  return SUMMARIES.TableMessage(message)
end

---- Keys and collections ----

local function read_tie_break(reader, tree)
  return SUMMARIES.SystemIdentifierKV(read_struct(reader, tree, TIE_BREAK))
end

-- Names a key, and looks inside its value if that is a message of the table or the tie-break value (RFC 9992 3.1.1).
local function explain_key(packet, tree, key, content)
  local name, is_legal = key_text(key)
  local item = tree:add(fields["rift.kv.key"], key, name):set_generated()
  if not is_legal then
    item:add_proto_expert_info(experts.illegal_key)
  end

  local value, inside = content.value, Reader.new(packet.tvb)
  inside.offset = value and value:offset() or 0
  inside.limit = inside.offset + (value and value:len() or 0)
  local tie = packet.tie_id
  local is_for_table = tie and tie.tietype == KEY_VALUE_TIE and math.floor(tie.tie_nr / 0x1000000) == MESSAGE_TIES
  local read = is_for_table and key:uint() == MESSAGE_KEY and read_message or key(0, 2):uint() == 0x027f and read_tie_break
  local text, why
  if read and is_legal then
    text, why = attempt(read, inside, tree, packet)
  end
  if why then
    tree:add_proto_expert_info(experts.bad_value, "The value does not suit its key: " .. why)
  end
  local target = content.targets == UInt64(0) and "" or " to " .. audience(content.targets)
  return string.format("%s%s = %s", name, target, text or value_text(value))
end

local function read_map_entry(reader, tree, place)
  local start, item = reader.offset, reader:label(tree, "entry")
  local key = read_value(reader, item, place.key)
  local content = read_members(reader, item, place.element)
  item:set_len(reader.offset - start)
  if place.key.idl_type == "KeyIDType" then
    item:set_text(explain_key(reader, item, key, content))
  else
    item:set_text(place.key.idl_type == "SystemIDType" and hex(key) or SUMMARIES.IPPrefixType(key))
  end
  return content
end

local function read_collection(reader, tree, place)
  local start, item = reader.offset, reader:label(tree, place.name)
  local keys_match = not place.key or reader:element_code() == place.key.code
  local elements_match = reader:element_code() == place.element.code
  local size, elements = reader:number(4), {}
  if size > 0 and not (keys_match and elements_match) then
    refuse("an element of " .. place.name .. " has the wrong wire type")
  end
  -- Each element takes at least a byte, so a false size ends with the packet.
  for index = 1, size do
    elements[index] = place.key and read_map_entry(reader, item, place) or read_value(reader, item, place.element)
  end
  item:set_len(reader.offset - start)
  item:append_text(" (" .. size .. ")")
  return elements
end

function read_value(reader, tree, place)
  local read = place.element and read_collection or place.members and read_struct or read_scalar
  return read(reader, tree, place)
end

---- Packets ----

-- RFC 9692 6.9.3. Returns whether it is the envelope of a TIE.
local function read_envelope(reader, tree)
  local start, item = reader.offset, reader:label(tree, "Security envelope")
  local function add(name, length)
    local range = reader:take(length)
    if length > 0 then
      item:add(fields["rift.envelope." .. name], range)
    end
    return range
  end

  if add("magic", 2):bytes():raw() ~= MAGIC then
    refuse("the magic number is not RIFT's")
  end
  add("packet_number", 2)
  reader:take(1)
  local version = add("major_version", 1):uint()
  if version ~= MAJOR_VERSION then
    refuse(string.format("major version %d, and only %d is known", version, MAJOR_VERSION))
  end
  add("outer_key_id", 1)
  add("outer_fingerprint", 4 * reader:number(1))
  add("nonce_local", 2)
  add("nonce_remote", 2)
  local lifetime = reader:take(4)
  local is_tie = lifetime:uint() ~= NO_LIFETIME
  if is_tie then
    item:add(fields["rift.envelope.remaining_lifetime"], lifetime)
    add("origin_key_id", 3)
    add("origin_fingerprint", 4 * reader:number(1))
  end
  item:set_len(reader.offset - start)
  return is_tie
end

local function read_packet(reader, tree)
  local is_tie = read_envelope(reader, tree)
  reader.tie_id = nil
  local packet = read_members(reader, tree, PACKET)
  if is_tie ~= (packet.content.tie ~= nil) then
    refuse("the envelope does not suit the packet type")
  end
  return packet_text(packet)
end

function rift.dissector(tvb, pinfo, tree)
  local reader, texts = Reader.new(tvb), {}
  reader.frame = pinfo.number
  -- With segmentation offload, a capture shows several packets as one datagram.
  repeat
    local start = reader.offset
    local item = tree:add(rift, tvb(start, reader.limit - start))
    local text, why = attempt(read_packet, reader, item)
    if text then
      item:set_len(reader.offset - start)
    else
      local is_cut = tvb:len() < tvb:reported_len() and why == "the packet ends early"
      text = "error: " .. (is_cut and "the capture kept only the start of the packet" or why)
      item:add_proto_expert_info(experts.malformed, text)
    end
    item:append_text(", " .. text)
    texts[#texts + 1] = text
  until why or not reader:is_at(MAGIC)
  pinfo.cols.protocol = "RIFT"
  pinfo.cols.info = table.concat(texts, "; ")
  return tvb:len()
end

-- Any port may be configured, so look for the magic number and the version on the others.
local function dissect_if_rift(tvb, pinfo, tree)
  local is_rift = tvb:len() >= 6 and tvb:raw(0, 2) == MAGIC and tvb(5, 1):uint() == MAJOR_VERSION
  if is_rift then
    rift.dissector:call(tvb, pinfo, tree)
  end
  return is_rift
end

DissectorTable.get("udp.port"):add(LIE_PORT, rift)
DissectorTable.get("udp.port"):add(HUB_PORT, rift)
DissectorTable.get("udp.port"):add(FLOOD_PORT, rift)
rift:register_heuristic("udp", dissect_if_rift)
