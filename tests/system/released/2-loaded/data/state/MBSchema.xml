<?xml version="1.0"?>
<MetaData>
	<DatabaseMeta InternalName="METABASE">
		<Collection InternalName="IIsConfigObject">
			<Property InternalName="KeyType" ID="1002" Type="STRING" UserType="IIS_MD_UT_SERVER" Attributes="NO_ATTRIBUTES"/>
			<Property InternalName="EnableEditWhileRunning" ID="9998" Type="DWORD" UserType="IIS_MD_UT_SERVER" Attributes="NO_ATTRIBUTES"/>
			<Property InternalName="Title" ID="70001" Type="STRING" UserType="IIS_MD_UT_SERVER" Attributes="INHERIT"/>
			<Property InternalName="Hosts" ID="70002" Type="MULTISZ" UserType="IIS_MD_UT_SERVER" Attributes="NO_ATTRIBUTES"/>
			<Property InternalName="Password" ID="70003" Type="STRING" UserType="IIS_MD_UT_SERVER" Attributes="SECURE"/>
			<Property InternalName="State" ID="70004" Type="DWORD" UserType="IIS_MD_UT_SERVER" Attributes="VOLATILE"/>
		</Collection>
		<Collection InternalName="Site">
			<Property InheritsPropertiesFrom="IIsConfigObject:KeyType"/>
			<Property InheritsPropertiesFrom="IIsConfigObject:EnableEditWhileRunning"/>
			<Property InheritsPropertiesFrom="IIsConfigObject:Title"/>
			<Property InheritsPropertiesFrom="IIsConfigObject:Hosts"/>
			<Property InheritsPropertiesFrom="IIsConfigObject:Password"/>
		</Collection>
		<Scope Location="/apps/env">
			<Definition Name="DEBUG" Type="bool"/>
			<Definition Name="Z" Type="int"/>
			<Definition Name="http_proxy" Type="string" Flat="TRUE"/>
			<Definition Name="node.role" Type="string" Flat="TRUE"/>
		</Scope>
		<Scope Location="/apps/ini">
			<Definition Name="a.b.k" Type="string" Description="In the section [a.b]. Written in quotes."/>
			<Definition Name="a.b.r" Type="list" Description="In the section [a.b]. A line for each item."/>
			<Definition Name="empty" Type="json"/>
			<Definition Name="mysqld.skip" Type="json"/>
			<Definition Name="mysqld.z" Type="int"/>
			<Definition Name="top" Type="int"/>
		</Scope>
		<Scope Location="/apps/java">
			<Definition Name="hosts[0]" Type="string"/>
			<Definition Name="hosts[1]" Type="string"/>
			<Definition Name="log" Type="int"/>
			<Definition Name="log.level" Type="int"/>
		</Scope>
		<Scope Location="/apps/yaml">
			<Definition Name="blob" Type="json"/>
			<Definition Name="c.d" Type="json" Flat="TRUE"/>
			<Definition Name="db.extra" Type="json"/>
			<Definition Name="db.host" Type="string"/>
			<Definition Name="db.port" Type="int"/>
			<Definition Name="debug" Type="string"/>
			<Definition Name="level" Type="json"/>
			<Definition Name="mem" Type="string"/>
			<Definition Name="mode" Type="string"/>
			<Definition Name="new" Type="int"/>
			<Definition Name="none" Type="json"/>
			<Definition Name="ports" Type="list"/>
			<Definition Name="room" Type="size"/>
			<Definition Name="z" Type="int"/>
		</Scope>
	</DatabaseMeta>
</MetaData>
<!-- metabased saved this schema at change 8. Keep this line: edits are compared with that save. -->
