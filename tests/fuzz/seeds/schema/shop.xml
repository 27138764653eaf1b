<?xml version="1.0"?>
<MetaData>
	<DatabaseMeta InternalName="METABASE">
		<Collection InternalName="IIsConfigObject">
			<!-- The shop's settings -->
			<Property InternalName="Mode" ID="7" Type="DWORD" Attributes="INHERIT" DefaultValue="Fast | 8">
				<Flag InternalName="Fast" Value="1" ID="8"/>
				<Flag InternalName="Safe" Value="2" ID="9"/>
			</Property>
			<Property InternalName="Hosts" ID="10" Type="MULTISZ" UserType="IIS_MD_UT_FILE" DefaultValue="north &amp; east
			south" Description="Où vendre"/>
			<Property InternalName="Port" ID="11" Type="DWORD" StartingNumber="1" EndingNumber="65535"/>
		</Collection>
		<Collection InternalName="Shop" InheritsPropertiesFrom="MetabaseBaseClass">
			<Property InheritsPropertiesFrom="IIsConfigObject:Mode"/>
			<Property InheritsPropertiesFrom="IIsConfigObject:Port"/>
		</Collection>
		<Collection InternalName="Till"/>
	</DatabaseMeta>
</MetaData>
