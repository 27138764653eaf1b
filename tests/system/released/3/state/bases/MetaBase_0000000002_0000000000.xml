<?xml version ="1.0"?>
<configuration xmlns="urn:microsoft-catalog:XML_Metabase_V64_0">
<MBProperty>
<IIS_Global	Location ="."
		ChangeNumber="4"
		HistoryMajorVersionNumber="2"
	>
</IIS_Global>
<IIsConfigObject	Location ="/apps"
	>
</IIsConfigObject>
<IIsConfigObject	Location ="/apps/turned"
		pin="6d62536c018e271ab029fff39861b55a6a8b82501598ab5e230e6ba14aa734dc297f3337fbd601b71f6d530dda1d3f1e4f3d2defcc0c4cfd11bd3ff0a55fdecfd1214e5a77cb6d210c299919cada39e0c45ba781d19df91728eec25a28"
	>
	<Definition Name="pin" Type="string" Attributes="INHERIT | SECURE" Order="1" Layout="format=yaml"/>
</IIsConfigObject>
</MBProperty>
</configuration>
